"""Intervals and outcomes for single patients, against simulated truth."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itr_dask
from tests.cohorts import codes, fit, observational, resize, trial
from tests.release.test_stored_formats import COHORT, FOLDER

VALIDATED = {"method": "q-learning", "validate": True, "outer_folds": 3}
NEW = trial(1000, seed=9)


def covered(details, truth, arm="1"):
    return ((details[f"low_{arm}"] <= truth) & (truth <= details[f"high_{arm}"])).mean()


@pytest.fixture(scope="module")
def rule():
    return fit(observational(), **VALIDATED, propensity="estimate")


def test_intervals_and_outcomes_hold_the_truth(rule):
    details = rule.details(NEW)
    assert covered(details, 0.5 + 2 * NEW.x1) > 0.9
    assert (details.high_1 - details.low_1).mean() < 0.8
    assert np.abs(details.outcome_0 - 2 * NEW.x2).mean() < 0.1
    assert details.supported.all()
    assert details.recommended.equals(rule.predict(NEW))


def test_intervals_allow_for_what_a_linear_rule_cannot_follow():
    details = fit(trial(3000), **VALIDATED).details(NEW)
    assert np.abs(details.score_1 - 2 * np.sign(NEW.x1)).mean() > 0.7
    assert covered(details, 2 * np.sign(NEW.x1)) > 0.9
    assert ((details.low_1 <= details.score_1) & (details.score_1 <= details.high_1)).all()


@pytest.mark.slow
def test_intervals_shorten_with_rows_and_follow_the_outcomes_unit():
    def length(frame):
        details = fit(frame, **VALIDATED).details(NEW)
        return (details.high_1 - details.low_1).mean()

    few, many = (
        trial(rows).eval("y = x2 + x1 * arm + y - x2 - (4 * (x1 > 0) - 2) * (arm - 0.5)")
        for rows in (500, 4000)
    )
    assert length(many) < 0.55 * length(few)
    assert length(few.assign(y=few.y * 1000)) == pytest.approx(1000 * length(few), rel=0.02)


def test_a_shared_effect_of_few_clusters_widens_the_intervals():
    random, frame = np.random.default_rng(0), trial(3000)
    site = random.integers(20, size=3000)
    frame = frame.assign(
        site=site, y=random.normal(size=3000) + frame.arm * random.normal(0, 2, 20)[site]
    )
    details = fit(frame, **VALIDATED, cluster="site").details(NEW)
    assert (details.high_1 - details.low_1).mean() > 1.2


@pytest.mark.parametrize("minimize", [False, True])
def test_risks_stay_risks_and_agree_with_the_scores_of_three_arms(minimize):
    random, frame = np.random.default_rng(0), trial(4000)
    arm = random.integers(3, size=4000)
    risk = expit(-2 + frame.x2 + 2 * frame.x1 * (arm == 1) + (arm == 2))
    frame = frame.assign(arm=arm, y=random.random(4000) < risk, w=random.uniform(0.5, 2, 4000))
    options = {"minimize": minimize, "cost": {2: 0.05}, "weight": "w"}
    details, sign = fit(frame, **VALIDATED, **options).details(NEW), -1 if minimize else 1
    outcomes = details[["outcome_0", "outcome_1", "outcome_2"]].to_numpy()
    assert -1e-12 <= outcomes.min() <= outcomes.max() <= 1
    benefit = sign * (outcomes[:, 1:] - outcomes[:, :1]) - [0, 0.05]
    assert benefit == pytest.approx(details[["score_1", "score_2"]].to_numpy())
    truth = expit(NEW.x2 - 1), expit(NEW.x2 - 2)
    assert np.abs(details.outcome_2 - truth[0]).mean() < 0.04
    assert covered(details, sign * (truth[0] - truth[1]) - 0.05, "2") > 0.9


def test_a_saved_rule_gives_the_same_details_by_every_way(rule, itr, tmp_path):
    rule.save(tmp_path / "model")
    NEW.to_parquet(tmp_path / "new.parquet", row_group_size=300)
    call = ["score", tmp_path / "model", tmp_path / "new.parquet", "--out", tmp_path / "out"]
    assert itr(*call, "--details", "--explain").code == 0
    written, expected = pd.read_parquet(tmp_path / "out"), rule.details(NEW)
    assert list(expected) == [
        "recommended",
        "score_1",
        "low_1",
        "high_1",
        "outcome_0",
        "outcome_1",
        "supported",
        "reason",
    ]
    pd.testing.assert_frame_equal(written[list(expected)], expected)
    assert written.filter(like="shap").sum(axis=1).to_numpy() == pytest.approx(expected.score_1)
    lazy = rule.details(dd.from_pandas(NEW, npartitions=3))
    pd.testing.assert_frame_equal(lazy.compute(), expected)
    assert rule.details(NEW[:0]).dtypes.equals(expected.dtypes)


def test_every_run_states_the_limit_of_the_intervals(itr, rule, tmp_path):
    with pytest.warns(UserWarning, match="approximate-intervals.*too narrow"):
        rule.details(NEW)
    rule.save(tmp_path / "model")
    NEW.to_parquet(tmp_path / "new.parquet")
    call = ["score", tmp_path / "model", tmp_path / "new.parquet", "--json", "--out"]
    assert "approximate-intervals" in codes(itr(*call, tmp_path / "a", "--details").json)
    assert "approximate-intervals" not in codes(itr(*call, tmp_path / "b").json)


def test_changed_details_are_refused(rule, tmp_path):
    rule.save(tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["details"]["support"]["least_propensities"] = [0, 0]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(itr_dask.InputError, match="damaged"):
        itr_dask.load(tmp_path)


@pytest.mark.parametrize(
    ("options", "cause", "knows_support"),
    [
        ({"validate": True}, "is a margin", True),
        ({"method": "indirect"}, "without validation", False),
    ],
)
def test_a_rule_without_the_parts_says_so_and_still_scores(options, cause, knows_support):
    rule = fit(trial(), **options)
    with pytest.warns(UserWarning, match=f"no-details.*{cause}"):
        details = rule.details(NEW)
    assert details.score_1.equals(rule.decision_function(NEW).score_1)
    assert details[["low_1", "high_1", "outcome_0", "outcome_1"]].isna().all(axis=None)
    assert details.supported.notna().all() == knows_support


def test_a_rule_of_the_first_release_says_so_and_still_scores(itr, tmp_path):
    call = [FOLDER / "auto", FOLDER / "cohort.parquet", "--out", tmp_path / "out.csv", "--json"]
    assert "Train it again" in codes(itr("score", *call, "--details").json)["no-details"]
    assert pd.read_csv(tmp_path / "out.csv").score_drug.count() == len(COHORT)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "indirect"])
def test_a_cohort_that_is_spread_over_workers(method, client, monkeypatch):
    resize(monkeypatch, task_bytes=0, large_rows=0)
    frame = observational(8000).assign(group=lambda rows: rows.x3 > 0, old=1)
    questions = {"subgroups": "group", "versus": "old", "exclude": "group"}
    rule = fit(frame, method=method, validate=True, propensity="estimate", **questions)
    assert covered(rule.details(NEW), 0.5 + 2 * NEW.x1) > 0.85
    assert rule.summary_["gain_versus"] == pytest.approx(rule.summary_["gain_over"]["1"])
    assert sum(group["rows"] for group in rule.summary_["subgroups"]["group"]["groups"]) == 8000
