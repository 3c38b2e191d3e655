"""The test of a scored cohort against training."""

import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itr_dask
from benchmarks.feed_cohorts import RULES, SPOILS, SUBGROUPS, patients
from itr_dask.policy.faults import EVIDENCE, exceeds

ROLES = {"treatment": "arm", "outcome": "y"}
QUICK = {"propensity": "randomized", "method": "q-learning", "outer_folds": 2}


def said(rule, rows, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rule.predict(rows, **options)
    return dict(str(each.message)[1:].split("] ", 1) for each in caught)


@pytest.fixture(scope="module")
def cohort():
    return RULES["auto"](np.random.default_rng(3))[0]


@pytest.fixture(scope="module")
def rule(cohort):
    return itr_dask.train(cohort, **ROLES, **QUICK)


@pytest.fixture
def rows():
    return patients(np.random.default_rng(4), 1_500)


@pytest.mark.parametrize("way", [each for each in SPOILS if each != "zeros for gaps"])
def test_each_fault_is_grave_and_names_its_column(rule, rows, way):
    columns, spoil = SPOILS[way]
    column = "systolic" if "systolic" in columns else columns.split()[-1]
    spoilt = spoil(rows, column, np.random.default_rng(0))
    assert f"'{column}'" in said(rule, spoilt)["spoilt-feed"]


def test_gaps_that_became_zeros_where_zero_is_common(cohort, rows):
    def patchy(frame):
        return frame.assign(visits=frame.visits.mask(frame.index % 3 == 0))

    rule = itr_dask.train(patchy(cohort), **ROLES, **QUICK)
    assert "zeros in place" in said(rule, patchy(rows).fillna({"visits": 0}))["spoilt-feed"]
    assert "spoilt-feed" not in said(rule, rows)


def test_the_share_that_it_gives_is_the_share_that_changed(rule, rows):
    spoilt = rows.assign(marker=np.nan, weight=rows.weight * 2.2)
    changed = (rule.predict(rows) != rule.predict(spoilt)).mean()
    stated = int(said(rule, spoilt)["spoilt-feed"].split("about ")[-1].split("%")[0]) / 100
    assert stated == pytest.approx(changed, abs=0.05)


def test_honest_feeds_pass(rule):
    random = np.random.default_rng(5)
    feeds = [patients(random, 20_000).query(where) for where in SUBGROUPS]
    feeds += [patients(random, 2_000, older=1, sicker=0.5, years=5)]
    assert not any("spoilt-feed" in said(rule, each) for each in feeds)
    assert "cohort-shifted" in said(rule, feeds[-1])
    assert not any(said(rule, patients(random, size)) for size in (1, 10, 100, 5_000))


def test_a_feature_that_the_rule_ignores_does_not_matter(rule, rows):
    assert set(said(rule, rows.assign(diastolic=np.nan))) == {"newly-missing"}


def test_gaps_that_meant_something_in_training():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(4_000, 3)), columns=["a", "b", "c"])
    arm, pilot = random.integers(0, 2, 4_000), random.random(4_000) < 0.06
    frame.loc[pilot, ["b", "c"]] = np.nan
    frame = frame.assign(arm=arm, y=np.where(pilot, -1, 0.4) * arm + random.normal(size=4_000))
    rule, rest = itr_dask.train(frame, **ROLES, **QUICK), frame[~pilot]
    assert "spoilt-feed" not in said(rule, frame) | said(rule, rest)
    found = said(rule, rest.assign(b=np.nan, c=np.nan))["spoilt-feed"]
    assert "'b' is missing in 100%" in found
    assert "'c' is missing in 100%" in found


def test_columns_that_only_the_restrictions_read(cohort, rows):
    options = {"features": ["weight", "marker"], "forbid": {"1": "creatinine > 120"}}
    rule = itr_dask.train(cohort, **ROLES, **QUICK, **options, eligible="age >= 40")
    assert "spoilt-feed" not in said(rule, rows)
    assert (
        "'creatinine'" in said(rule, rows.assign(creatinine=rows.creatinine / 88.4))["spoilt-feed"]
    )
    assert "'age'" in said(rule, rows.assign(age=np.nan))["spoilt-feed"]
    assert "100% of these" in said(rule, rows.assign(age=rows.age / 10))["spoilt-feed"]
    halved = rows.assign(age=rows.age.mask(rows.index % 2 == 0, 0))
    assert "not eligible" in said(rule, halved)["cohort-shifted"]


def test_a_column_of_words_that_forbids_an_arm(cohort, rows):
    def with_allergy(frame):
        return frame.assign(allergy=np.where(frame.index % 3, "none", "penicillin"))

    options = {"exclude": ["allergy"], "forbid": {"1": "allergy == 'penicillin'"}}
    rule, rows = (
        itr_dask.train(with_allergy(cohort), **ROLES, **QUICK, **options),
        with_allergy(rows),
    )
    assert not {"spoilt-feed", "cohort-shifted"} & set(said(rule, rows))
    for spoilt in (None, rows.allergy.replace("penicillin", "PCN")):
        assert "'allergy'" in said(rule, rows.assign(allergy=spoilt))["spoilt-feed"]
    assert "forbidden to 0%" in said(rule, rows.assign(allergy="none"))["spoilt-feed"]
    fewer = rows.assign(allergy=rows.allergy.mask(rows.index > 200, "none"))
    assert "forbidden to 4%" in said(rule, fewer)["cohort-shifted"]
    patient = rows.iloc[0].to_dict()
    for value, code in ((None, "undecided-rows"), ("PCN", "unmatched-condition")):
        with pytest.warns(UserWarning, match=code):
            rule.recommend(patient | {"allergy": value})


def test_a_date_that_is_a_code_for_a_gap(cohort, rows):
    data = cohort.assign(y=cohort.arm * (cohort.seen.dt.year - 2021) + cohort.y / 5)
    rule = itr_dask.train(data, **ROLES, **QUICK)
    assert "spoilt-feed" not in said(rule, rows.assign(seen=pd.Timestamp("2035-06-01")))
    assert "'seen'" in said(rule, rows.assign(seen=pd.Timestamp("2099-12-31")))["spoilt-feed"]


def test_one_site_may_have_one_value(cohort, rows):
    def with_beds(frame):
        return frame.assign(beds=100 + 37 * frame.site.str[5:].astype(int))

    data = with_beds(cohort).assign(y=lambda f: f.y + f.arm * (f.beds - 450) / 100)
    rule = itr_dask.train(data, **ROLES, **QUICK, cluster="site")
    assert "spoilt-feed" not in said(rule, with_beds(rows).query("site == 'site 2'"))


def test_strict_in_python(rule, rows):
    spoilt = rows.assign(age=rows.age.mask(rows.index >= 1_000))
    for frame in (spoilt, dd.from_pandas(spoilt, npartitions=3)):
        with pytest.raises(itr_dask.InputError, match=r"`strict`.*spoilt-feed.*'age'"):
            rule.predict(frame, strict=True)
        assert len(rule.predict(frame, strict=True, accept=["spoilt-feed"])) == len(rows)
    with pytest.raises(itr_dask.InputError, match="'spoilt' is no warning code"):
        rule.predict(rows, accept=["spoilt"])


@pytest.mark.slow
def test_strict_on_the_workers_keeps_the_old_scores(itr, rule, rows, tmp_path):
    rule.save(tmp_path / "model")
    data, out = tmp_path / "data", tmp_path / "scores.csv"
    dd.from_pandas(rows, npartitions=5).to_parquet(data)
    command = "score", tmp_path / "model", data, "--out", out, "--overwrite", "--json"
    assert itr(*command, "--strict").json["trusted"]
    before, last = out.read_text(), sorted(data.iterdir())[-1]
    pd.read_parquet(last).assign(age=0.0).to_parquet(last)
    assert "'age'" in itr(*command, "--strict").refusal
    assert out.read_text() == before
    assert {each.name for each in tmp_path.iterdir()} == {"model", "data", "scores.csv"}
    found = itr(*command).json
    assert (found["trusted"], found["warnings"][0]["columns"]) == (False, ["age"])
    accepted = itr(*command, "--strict", "--accept", "spoilt-feed").json
    assert (accepted["trusted"], accepted["warnings"][0]["code"]) == (True, "spoilt-feed")
    assert itr(*command, "--where", "age == 60").json["trusted"]


def test_an_untrusted_rule_can_be_accepted(itr, tmp_path):
    folder = Path(__file__).parents[1] / "fixtures" / "6f24d86"
    out = "--out", tmp_path / "scores.csv", "--overwrite", "--json"
    command = "score", folder / "three-arms", folder / "rows.csv", *out
    assert not itr(*command).json["trusted"]
    assert "rule-untrusted" in itr(*command, "--strict").refusal
    for code in ("rule-untrusted", "propensity-mismatch"):
        found = itr(*command, "--strict", "--cautious", "--accept", code).json
        assert found["trusted"]
        assert {"rule-untrusted", "few-checks"} <= {each["code"] for each in found["warnings"]}


def test_a_rule_of_an_earlier_release_has_the_checks_that_it_can():
    folder = Path(__file__).parents[1] / "fixtures" / "6f24d86"
    rule, rows = itr_dask.load(folder / "auto"), pd.read_csv(folder / "rows.csv")
    name = next(each["feature"] for each in rule.summary_["drivers"] if each["kind"] == "number")
    assert "spoilt-feed" not in said(rule, rows)
    for values in (np.nan, rows[name] / 39, rows[name] * 10):
        assert f"'{name}'" in said(rule, rows.assign(**{name: values}))["spoilt-feed"]


@pytest.mark.parametrize(("rows", "expected"), [(10, 0.01), (100, 0.3), (2_000, 0.05)])
def test_chance_seldom_exceeds(rows, expected):
    least = next(count for count in range(rows + 1) if exceeds(count / rows, expected, rows))
    assert np.exp(-2 * EVIDENCE) < stats.binom.sf(least - 1, rows, expected) < np.exp(-EVIDENCE)
