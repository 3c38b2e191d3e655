"""Confounders that the rule may not use."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itr_dask
from benchmarks.question_cohorts import HIDING, generator
from itr_dask.evaluation import aipw_effects
from itr_dask.methods import METHODS
from tests.cohorts import (
    BOOSTING,
    all_rows,
    codes,
    grave,
    load_cohort,
    with_outcome_hat,
    with_propensities,
)
from tests.doses import cohorts as doses
from tests.questions.cohorts import train, treatable
from tests.real_data import real_file

HIDDEN = {"features": "x", "adjust": "rest"}


@pytest.fixture(scope="module")
def rule():
    return train(treatable(2500), method="auto", **HIDDEN)


def test_the_rule_needs_only_its_features_and_the_estimates_use_all(rule, tmp_path):
    summary, x = rule.summary_, pd.DataFrame({"x": np.linspace(-1.5, 1.5, 7)})
    assert (summary["features"], summary["adjust"]) == (["x"], ["risk", "frail", "egfr"])
    assert summary["effects"] == train(treatable(2500)).summary_["effects"]
    rule.save(tmp_path / "m")
    loaded = itr_dask.load(tmp_path / "m")
    details = loaded.details(x)
    assert np.abs(details.score_B - x.x - 0.25).mean() < 0.15
    assert details.outcome_A.abs().mean() < 0.25
    assert (details.low_B < x.x + 0.25).all()
    assert loaded.explain(x).sum(axis=1).to_numpy() == pytest.approx(details.score_B)
    assert {each["feature"] for each in summary["drivers"]} == {"x"}


def test_the_cost_of_the_restriction(rule):
    x, frail = np.random.default_rng(0).normal(size=(2, 200_000))
    effect = x + 0.25 + 0.5 * frail
    cost = rule.summary_["restriction_cost"]
    assert cost["low"] < np.mean(effect * (effect > 0) - effect * (x > -0.25)) < cost["high"]
    assert cost["se"] < 0.025


def test_a_regression_on_the_made_up_trial_is_one_of_the_aipw_effects():
    frame = treatable().drop(columns=["harm", "control"])
    cohort = with_outcome_hat(
        with_propensities(load_cohort(frame, propensity="estimate", **HIDDEN))
    )
    rows, decision = all_rows(cohort), METHODS["d-learning"].fit(cohort, {"penalty": 0})
    line = np.polyfit(frame.x, aipw_effects(rows)[:, 0], 1)
    assert decision.predict(rows.x)[:, 0] == pytest.approx(np.polyval(line, frame.x), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", *BOOSTING])
@pytest.mark.parametrize("name", ["tails gain", "three arms"])
@pytest.mark.slow
def test_no_method_is_confounded_or_tilted_toward_overlap(name, method):
    frame = HIDING[name].draw(generator(name), 6000).drop(columns=[f"w{k}" for k in range(4, 12)])
    options = {"method": method, "validate": False, "tune": False, "features": "v0,v1,v2"}
    options["param"] = {} if method == "auto" else {"n_estimators": 30, "max_depth": 2}
    assert HIDING[name].kept_gain(train(frame, **options, adjust="rest")) > 0.8


@pytest.mark.slow
def test_on_the_workers_with_gaps_clusters_weights_and_a_search(client, too_large_for_a_task):
    frame = treatable(4000).assign(site=lambda f: f.index // 8, w=lambda f: 1 + f.index % 2)
    frame.loc[::7, "y"] = np.nan
    param = {"n_estimators": [10, 30], "max_depth": 2, "learning_rate": 0.2}
    options = {"cluster": "site", "weight": "w", "method": "direct-2", "param": param, "folds": 2}
    rule = itr_dask.train(
        dd.from_pandas(frame.drop(columns=["harm", "control"]), 3),
        **{"treatment": "arm", "outcome": "y", "outer_folds": 2} | options | HIDDEN,
    )
    assert np.mean((rule.predict(frame[["x"]]) == "B") == (frame.x > -0.25)) > 0.88
    assert rule.summary_["verdict"] == "personalize"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_evaluate_adjusts_as_training_did_or_says_that_it_cannot(rule):
    new = treatable(seed=1)
    found = itr_dask.evaluate(rule, new)
    assert found["effects"]["B"]["low"] < 0.25 < found["effects"]["B"]["high"]
    assert (found["adjust"], found["trusted"]) == (["risk", "frail", "egfr"], True)
    lacking = itr_dask.evaluate(rule, new.drop(columns="frail"))
    assert grave(lacking)["left-out-confounder"]["columns"] == ["frail"]
    renamed = new.drop(columns=["harm", "control"]).rename(columns={"frail": "index"})
    assert itr_dask.evaluate(rule, renamed, adjust="rest")["adjust"][-1] == "index"


def test_a_column_without_a_role_that_confounds_is_named():
    frame = treatable().assign(ward=lambda f: np.where(f.frail > 0.5, "icu", "general"))
    frame = frame.assign(
        noise=np.sin(frame.index), outcome_only=frame.x**3, note=frame.index.astype(str)
    )

    def named(**options):
        warnings = train(frame, validate=False, **options).summary_["warnings"]
        return [each["columns"] for each in warnings if each["code"] == "unused-confounder"]

    assert named(features="x") == [["frail", "ward"]]
    assert not named(features="x", adjust="frail")
    assert not named(features="x", propensity="randomized")
    assert not named(exclude="frail,ward")


@pytest.mark.slow
def test_a_dose():
    """x2 raises the dose and the outcome, and with x1 it sets the best dose."""
    frame = doses.dosed(
        4000, mean=lambda f, dose: 3 * f.x2 - ((dose - 50 - 20 * f.x1 - 15 * f.x2) / 20) ** 2
    )
    rule = itr_dask.train(frame, **doses.ROLES, features="x1", adjust="rest", outer_folds=2)
    x = pd.DataFrame({"x1": [-0.8, 0, 0.8]})
    assert rule.predict(x, cautious=True).tolist() == pytest.approx([34, 50, 66], abs=5)
    cost = rule.summary_["restriction_cost"]
    assert cost["low"] - 0.05 < 15**2 / 3 / 20**2 < cost["high"] + 0.05


@pytest.mark.slow
def test_five_bedside_columns_give_the_effect_of_all():
    roles = {
        "treatment": "swang1",
        "outcome": "dth30",
        "id": "ptid",
        "minimize": True,
        "outer_folds": 2,
    }
    roles |= {"method": "q-learning"}
    later, bedside = "sadmdte,dschdte,dthdte,lstctdte,death,t3d30", "age,meanbp1,hrt1,resp1,temp1"
    full, five, unadjusted = (
        itr_dask.train(real_file("rhc.csv"), **roles, **options).summary_
        for options in (
            {"exclude": later},
            {"features": bedside, "adjust": "rest", "exclude": later},
            {"features": bedside},
        )
    )
    effect = full["effects"]["RHC"]
    assert five["effects"]["RHC"]["estimate"] == pytest.approx(
        effect["estimate"], abs=effect["se"] / 4
    )
    assert "--adjust" in codes(unadjusted)["unused-confounder"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "rest"}, "needs `features`"),
        ({"features": "x,frail", "adjust": "frail"}, "in both `adjust` and `features`"),
        ({"adjust": "frail", "exclude": "frail"}, "in both `adjust` and `exclude`"),
        ({"adjust": "y"}, "is the outcome, so it cannot be a confounder"),
        ({"adjust": "harm", "also": "harm"}, "is the further outcome"),
        ({"adjust": "frial"}, "Did you mean 'frail'"),
        ({"adjust": "x,risk,frail,egfr"}, "No column is left"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(itr_dask.InputError, match=message):
        train(treatable(200), **options)
