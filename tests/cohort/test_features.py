"""Which columns become features, and what scoring makes of columns that have changed."""

import csv
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import itr_dask
from tests.cohorts import all_rows, codes, fit, load_cohort, scores, trial, write_parts

FRAME = trial(400).assign(site=["north", "south", "None", "west"] * 100)


@pytest.fixture(scope="module")
def rule():
    return fit(FRAME.assign(x2=70 + 15 * FRAME.x2))


def test_ids_free_text_and_constants_are_left_out_unless_named():
    random = np.random.default_rng(0)
    useless = {
        "number": random.permutation(400),
        "entered": np.cumsum(random.integers(1, 9, 400)),
        "patient_id": random.integers(10**6, size=400),
        "notes": [f"note {i}" for i in range(400)],
        "study": 1,
        "empty": np.nan,
    }
    frame = FRAME.assign(**useless, income=random.integers(10**6, size=400), paid=[0, 1] * 200)
    summary = fit(frame).summary_
    assert summary["features"] == ["x1", "x2", "x3", "site", "income", "paid"]
    assert all(f"'{name}'" in codes(summary)["feature-left-out"] for name in useless)
    named = fit(frame, features=["x1", *useless], method="indirect")
    assert named.summary_["features"] == ["x1", *useless]


@pytest.mark.parametrize("method", ["auto", "direct-2"])
def test_names_that_xgboost_rejects(method):
    names = {"x1": "dose [mg] < 5", "x2": "âge au départ", "arm": "bras (1)"}
    odd = FRAME.rename(columns=names)
    rule = fit(odd, treatment="bras (1)", method=method)
    np.testing.assert_array_equal(scores(rule, odd), scores(fit(FRAME, method=method), FRAME))


@pytest.mark.parametrize(
    "spell",
    [
        lambda k: 10**12 + k,
        lambda k: (10**12 + k).where(k.index % 50 > 0, 0),
        lambda k: pd.Timestamp("2024-05-01") + pd.to_timedelta(k, "s"),
        lambda k: pd.Timestamp("2024-05-01", tz="Asia/Tokyo") + pd.to_timedelta(k, "D"),
    ],
    ids=["large", "large with a code", "seconds", "days"],
)
def test_large_numbers_and_times_keep_their_precision(spell):
    frame = FRAME.assign(x1=spell((FRAME.x1 * 20).round().astype(int)))
    assert (fit(frame).predict(frame) == (FRAME.x1 > 0)).mean() > 0.95


def test_precision_that_cannot_be_kept_is_reported():
    frame = FRAME.assign(code=(FRAME.x3 * 50).round() + 10.0**12 * (FRAME.index % 3))
    assert "'code'" in codes(fit(frame).summary_)["precision-lost"]


def test_a_stray_word_among_numbers_is_reported_with_the_value(tmp_path, rule):
    FRAME.assign(x2=FRAME.x2.astype(object).where(FRAME.index != 390, "<0.1")).to_csv(
        tmp_path / "d.csv", index=False
    )
    with pytest.raises(itr_dask.InputError, match=r"'x2' holds numbers, but also '<0\.1'"):
        fit(tmp_path / "d.csv")
    with pytest.raises(
        itr_dask.InputError, match=r"'x2' must hold numbers, but has the value '<0\.1'"
    ):
        rule.predict(pd.read_csv(tmp_path / "d.csv"))


def test_numbers_stored_as_text_are_numbers_but_codes_are_not():
    codes_too = {
        "zip": [f"0{i % 12}" for i in range(400)],
        "ward": pd.Categorical(FRAME.index % 12),
    }
    as_text = FRAME.astype({"x1": str, "y": str}).assign(**codes_too)
    rule = fit(as_text)
    assert "'x1', 'y'." in codes(rule.summary_)["text-as-numbers"]
    np.testing.assert_array_equal(
        scores(rule, as_text), scores(fit(FRAME.assign(**codes_too)), as_text)
    )


def test_an_accent_is_one_letter_however_it_is_encoded():
    sites = ["s\u00fcd", "su\u0308d", "nord", "nord"] * 100
    assert len(load_cohort(FRAME.assign(site=sites)).info.features[3].levels) == 2


def test_limits():
    wide = pd.DataFrame(np.eye(20, 2001)).assign(arm=[0, 1] * 10, y=range(20))
    with pytest.raises(itr_dask.InputError, match="2,001 features; the limit is 2,000"):
        fit(wide)
    frame = trial(50_001).assign(code=[f"c{i}" for i in range(50_001)])
    with pytest.raises(itr_dask.InputError, match="'code' has over 50,000 levels"):
        fit(frame, features=["x1", "code"])


def warned(rule, frame):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rule.predict(frame)
    return [str(warning.message) for warning in caught if "[rule-" not in str(warning.message)]


class TestScoring:
    NEW = FRAME.assign(x2=70 + 15 * FRAME.x2)

    def test_like_data_raises_no_warning(self, rule):
        assert not warned(rule, self.NEW) + warned(rule, self.NEW[:1])

    def test_a_missing_feature_is_named(self, rule):
        with pytest.raises(itr_dask.InputError, match="no column 'x3'"):
            rule.predict(self.NEW.drop(columns="x3"))

    def test_an_unseen_level_counts_as_missing(self, rule):
        unseen, gaps = (
            self.NEW.assign(site=self.NEW.site.replace("west", to)) for to in ("east", None)
        )
        (message,) = warned(rule, unseen)
        assert message.startswith("[unseen-category] In 100 of 400 rows, 'site'")
        assert "'east'" in message
        np.testing.assert_array_equal(scores(rule, unseen), scores(rule, gaps))

    @pytest.mark.parametrize(
        ("name", "factor"), [("x2", 2.2), ("x2", 0.001), ("x1", 1000), ("x1", 0.01)]
    )
    def test_a_change_of_unit(self, rule, name, factor):
        *_, message = warned(rule, self.NEW.assign(**{name: factor * self.NEW[name]}))
        assert message.startswith("[out-of-range]")
        assert f"'{name}'" in message

    @pytest.mark.parametrize("name", ["x1", "site"])
    def test_a_newly_empty_feature(self, rule, name):
        *_, message = warned(rule, self.NEW.assign(**{name: None}))
        assert message.startswith(f"[newly-missing] '{name}' is missing in 400 of 400")

    def test_one_gap_where_training_had_none(self, rule):
        (message,) = warned(rule, self.NEW.assign(x1=self.NEW.x1.where(self.NEW.index > 0)))
        assert message.startswith("[newly-missing] 'x1' is missing in 1 of 400")

    def test_numbers_as_levels_match_however_they_are_stored(self):
        frame = FRAME.assign(x1=pd.Categorical((FRAME.x1 > 0) + 1))
        rule = fit(frame)
        for kind in (int, float, str):
            assert rule.predict(frame.astype({"x1": kind})).equals(rule.predict(frame))

    def test_a_csv_cannot_run_in_a_spreadsheet(self, itr, tmp_path):
        frame = FRAME.assign(arm=2 * FRAME.arm - 1, pid=[f"{i:04}" for i in range(400)])
        frame["=note"] = ["=1+1", "@SUM(A1)", "-2+3", "-1.5"] * 100
        fit(frame, id="pid", exclude=["=note"]).save(tmp_path / "m")
        frame.to_csv(tmp_path / "d.csv", index=False)
        assert (
            itr(
                "score",
                tmp_path / "m",
                tmp_path / "d.csv",
                "--keep",
                "=note",
                "--out",
                tmp_path / "s.csv",
            ).code
            == 0
        )
        header, *rows = csv.reader((tmp_path / "s.csv").read_text().splitlines())
        assert header == ["pid", "'=note", "recommended", "score_1"]
        assert [row[:2] for row in rows[:4]] == [
            ["0000", "'=1+1"],
            ["0001", "'@SUM(A1)"],
            ["0002", "'-2+3"],
            ["0003", "-1.5"],
        ]
        assert {row[2] for row in rows} == {"-1", "1"}


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    cuts=st.lists(st.integers(0, 400), max_size=5),
    arm_type=st.sampled_from(["int8", "float32", "str", "category", "Int64"]),
    site_case=st.sampled_from([str, str.upper, " {} ".format]),
    source=st.sampled_from(["parquet", "csv", "dask"]),
)
def test_the_cohort_does_not_depend_on_how_its_table_is_cut_or_spelled(
    tmp_path_factory, cuts, arm_type, site_case, source
):
    frame = FRAME.astype({"arm": arm_type}).assign(site=FRAME.site.map(site_case))
    data = tmp_path_factory.mktemp("table") / "data"
    if source == "parquet":
        write_parts(frame, data, np.diff([0, *sorted(cuts), 400]))
    elif source == "csv":
        frame.to_csv(data := data.with_suffix(".csv"), index=False, sep=";", decimal=",")
    else:
        data = dd.from_pandas(frame, 1 + len(cuts))
    found, clean = all_rows(load_cohort(data)), all_rows(load_cohort(FRAME))
    for name in ("x", "arm", "unit", "hashes"):
        np.testing.assert_array_equal(getattr(found, name), getattr(clean, name))
    np.testing.assert_allclose(found.y, clean.y)
