"""One cohort gives one rule, however it is kept, and a rule from any form scores any other."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from deltalake import write_deltalake

import itr_dask
from tests.cohorts import codes, fit

DATES = [
    "%Y-%m-%d", "%d/%m/%Y", "%-m/%-d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d%b%Y", "%B %d, %Y",
    "%d/%m/%Y %H:%M", "%m/%d/%Y %-I:%M:%S %p", "%d%b%Y:%H:%M:%S",
]  # fmt: skip
STAGES = ["early", "late", "middle"]


R_FILES = Path(__file__).parents[1] / "fixtures" / "r"
COHORT = pd.read_csv(R_FILES / "cohort.csv", parse_dates=["enrolled"])


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("forms"), COHORT
    coded, texts = frame.assign(stage=frame.stage.map(STAGES.index)), dict(enumerate(STAGES))
    for index, form in enumerate(DATES):
        frame.assign(enrolled=frame.enrolled.dt.strftime(form)).to_csv(
            folder / f"{index}.csv", index=False
        )
    frame.rename(columns=lambda name: f" {name.upper()}").to_parquet(folder / "upper.parquet")
    frame.to_excel(folder / "book.xlsx", index=False)
    partly = {"x2": {1: "highest"}}
    coded.to_stata(folder / "a.dta", write_index=False, value_labels={"stage": texts} | partly)
    pyreadstat.write_sav(
        coded.fillna({"x3": 99}),
        folder / "a.sav",
        variable_value_labels={"stage": texts, "x3": {99: "not asked"}} | partly,
        missing_ranges={"x3": [99]},
    )
    as_text = frame.assign(enrolled=frame.enrolled.dt.strftime("%d/%m/%Y"))
    for name in ("cohort.rds", "cohort.rda"):
        shutil.copy(R_FILES / name, folder)
    write_deltalake(folder / "delta", frame)
    return [*sorted(folder.iterdir()), as_text, pl.from_pandas(frame), pa.Table.from_pandas(frame)]


@pytest.mark.slow
def test_every_form_gives_the_same_rule(forms):
    expected = fit(COHORT, method="q-learning").decision_function(COHORT)
    for form in forms:
        rule = fit(form, method="q-learning")
        assert len(rule.summary_["features"]) == 5, form
        assert rule.decision_function(COHORT).to_numpy() == pytest.approx(expected, abs=1e-5), form


@pytest.mark.slow
def test_a_rule_scores_every_form_alike(forms, itr, tmp_path):
    rule = fit(forms[1], method="q-learning")
    rule.save(tmp_path / "model")
    expected = rule.decision_function(COHORT).score_1.to_numpy()
    for form in forms[:-3]:
        assert (
            itr("score", tmp_path / "model", form, "--out", tmp_path / "out", "--overwrite").code
            == 0
        )
        assert pd.read_parquet(tmp_path / "out").score_1.to_numpy() == pytest.approx(expected), form


@pytest.mark.parametrize(
    ("convert", "column"), [(pl.from_pandas, pl.Series), (pa.table, pa.ChunkedArray)]
)
def test_results_come_in_the_callers_kind_of_frame(convert, column):
    frame = convert(COHORT)
    rule = fit(frame, method="q-learning", validate=True, outer_folds=2)
    recommended = rule.predict(frame)
    assert isinstance(recommended, column)
    assert np.asarray(recommended).tolist() == rule.predict(COHORT).tolist()
    for method in (rule.decision_function, rule.details, rule.explain):
        found, expected = method(frame), method(COHORT)
        assert type(found) is type(frame)
        pd.testing.assert_frame_equal(found.to_pandas(), expected, check_dtype=False)
    assert itr_dask.evaluate(rule, frame, propensity="randomized")["rows"] == 200


def with_dates(*texts):
    return COHORT[: len(texts)].assign(enrolled=texts)


def test_the_rule_remembers_the_order_of_day_and_month(forms, tmp_path):
    fit(COHORT.assign(enrolled=COHORT.enrolled.dt.strftime("%m/%d/%Y")), method="q-learning").save(
        tmp_path
    )
    rule, unclear = itr_dask.load(tmp_path), with_dates("02/11/2021")

    def score(frame, **options):
        return rule.decision_function(frame, **options).score_1[0]

    assert score(unclear) == score(with_dates(pd.Timestamp("2021-02-11")))
    november = score(with_dates(pd.Timestamp("2021-11-02")))
    assert score(unclear) != november
    assert score(unclear, date_order="day-first") == november
    assert score(with_dates("02/11/2021", "31/01/2021")) == pytest.approx(november)
    with pytest.raises(itr_dask.InputError, match=r"two ways.*date_order='day-first'"):
        fit(COHORT, method="q-learning").predict(unclear)


def test_the_order_is_asked_for_only_where_no_value_tells():
    unclear = COHORT.assign(enrolled=[f"{1 + i % 12}/{1 + i % 7}/2021" for i in range(200)])
    with pytest.raises(itr_dask.InputError, match="'enrolled' can be read in two ways"):
        fit(unclear)
    assert "enrolled" not in fit(unclear, exclude="enrolled").summary_["features"]
    for told in (fit(unclear, date_order="day-first"), fit(unclear.assign(born="31/12/1950"))):
        assert told._fitted.record.recoding.date_orders["enrolled"] == "day-first"
    with pytest.raises(itr_dask.InputError, match="no dates in that order"):
        fit(unclear.assign(born="31/12/1950"), date_order="month-first")


def test_dates_in_both_orders_and_short_years_are_reported():
    mixed = COHORT.assign(
        enrolled=["31/01/2021", "01/31/2021"] * 100, born=["1/31/55", "2/1/01"] * 100
    )
    rule = fit(mixed)
    assert "'1/31/55' is read as 1955-01-31" in codes(rule.summary_)["date-format"]
    assert "'enrolled' is read as text" in codes(rule.summary_)["date-format"]
    assert (
        rule._fitted.record.schema.features[-1].low
        == (pd.Timestamp("1955-01-31") - pd.Timestamp(0)).days
    )


def test_a_filter_sees_dates_codes_and_names_as_training_does(forms):
    kept = (COHORT.enrolled >= "2022-01-01").sum()
    assert fit(forms[1], where="ENROLLED >= 2022-01-01").summary_["rows"] == kept
    assert fit(forms[1], where="enrolled != '31/01/1999'").summary_["rows"] == 195
    coded = COHORT.fillna({"x3": 999})
    assert fit(coded, missing="x3=999", where="x3 > 0").summary_["rows"] == (COHORT.x3 > 0).sum()


def test_names_that_differ_only_in_case_are_not_guessed_at():
    with pytest.raises(itr_dask.InputError, match="no column 'arm'"):
        fit(COHORT.rename(columns={"arm": "Arm"}).assign(ARM=1))


def test_another_column_does_not_overrule_the_remembered_order():
    frame = COHORT.assign(
        enrolled=COHORT.enrolled.dt.strftime("%d/%m/%Y"), born=["12/31/1950", "01/31/1960"] * 100
    )
    rule, row = fit(frame, method="q-learning"), frame[:1].assign(born="12/31/1950")
    found, expected = (
        rule.decision_function(row.assign(enrolled=day)) for day in ("01/12/2021", "2021-12-01")
    )
    assert found.equals(expected)
    with pytest.raises(itr_dask.InputError, match="has the value '31/02/2021'"):
        rule.predict(frame[:2].assign(enrolled=["03/04/2021", "31/02/2021"]))


def test_a_stored_categorical_of_dates_stays_one():
    waves = pd.Categorical(["01/02/2020", "01/03/2020"] * 100)
    assert fit(COHORT.assign(wave=waves))._fitted.record.schema.features[-1].kind == "category"


def test_the_outcome_never_stands_in_for_a_feature_of_its_name():
    with pytest.raises(itr_dask.InputError, match="no column 'Y'"):
        fit(COHORT.assign(Y=COHORT.x2**2)).predict(COHORT)
