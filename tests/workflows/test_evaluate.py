import numpy as np
import pytest

import itr_dask
from tests.cohorts import codes, fit, observational, trial


@pytest.fixture(scope="module")
def rule():
    return fit(trial(), validate=True, method="indirect", propensity="0=0.5,1=0.5")


def test_it_gives_the_keys_of_train_and_never_inherits_the_propensity(rule):
    summary = itr_dask.evaluate(rule, observational())
    assert list(summary) == list(rule.summary_)
    assert (summary["propensity"], summary["rows"]) == ("estimate", 3000)
    assert summary["effects"]["1"]["low"] < 0.5 < summary["effects"]["1"]["high"]
    assert summary["value"]["low"] < 0.75 < summary["value"]["high"]


@pytest.mark.parametrize(
    "propensity", ["0=0.3,1=0.7", "column:got", "0=column:p0,1=column:p1", "randomized"]
)
def test_ipw_value_under_each_form_of_known_propensity(rule, propensity):
    frame = trial(seed=1, share=0.7)
    p1 = {"0=0.3,1=0.7": 0.7, "randomized": frame.arm.mean()}.get(propensity, 0.7 + frame.x3 / 9)
    frame = frame.assign(p1=p1, p0=1 - p1, got=np.where(frame.arm == 1, p1, 1 - p1))
    weight = (rule.predict(frame) == frame.arm) / frame.got
    summary = itr_dask.evaluate(rule, frame, propensity=propensity)
    assert summary["ipw_value"]["estimate"] == pytest.approx(np.average(frame.y, weights=weight))
    assert summary["shares"]["1"] == pytest.approx(rule.predict(frame).mean())


def test_predicted_benefit_is_in_outcome_units_on_a_cohort_of_another_spread(rule):
    frame = trial(3000, seed=1, noise=3)
    groups = itr_dask.evaluate(rule, frame)["diagnostics"]["targeting"]["1"]["groups"]
    top = rule.decision_function(frame).score_1.nlargest(600).mean()
    assert groups[0]["score"] == pytest.approx(top, abs=0.01)


def test_a_confounder_that_the_rule_does_not_use_can_be_adjusted_for():
    rule, frame = fit(trial(), features=["x1"]), observational()
    crude, adjusted = (
        itr_dask.evaluate(rule, frame, adjust=a)["effects"]["1"] for a in ([], ["x2"])
    )
    assert adjusted["low"] < 0.5 < adjusted["high"] < crude["low"]


def test_new_sites_are_missing_to_the_rule_but_known_to_the_nuisance_models():
    rule = fit(trial().drop(columns="x2").assign(site=["a", "b"] * 300))
    frame = observational()
    frame["site"] = (frame.pop("x2") * 4).round().map("new {}".format)
    summary = itr_dask.evaluate(rule, frame)
    assert "'site'" in codes(summary)["unseen-category"]
    assert summary["effects"]["1"]["estimate"] == pytest.approx(0.5, abs=0.15)


def test_an_absent_cluster_column_is_reported():
    rule = fit(trial().assign(site=np.arange(600) % 30), cluster="site")
    assert "'site'" in codes(itr_dask.evaluate(rule, trial(seed=1)))["missing-role"]


def test_the_arms_must_be_the_rules(rule):
    with pytest.raises(itr_dask.InputError, match="has '2', but the rule knows only '0', '1'"):
        itr_dask.evaluate(rule, trial().assign(arm=[0, 1, 2] * 200))
    with pytest.raises(itr_dask.InputError, match="No row received '1'"):
        itr_dask.evaluate(rule, trial().assign(arm=0))


def test_a_recoded_yes_no_outcome_is_not_guessed():
    rule, new = fit(trial().assign(y=lambda f: (f.y > 1) * 1)), trial(seed=1)
    good, known = new.y > 1, {"propensity": "randomized"}
    value = itr_dask.evaluate(rule, new.assign(y=np.where(good, "Yes", "No")), **known)["value"]
    with pytest.raises(itr_dask.InputError, match="which one now stands for '1'"):
        itr_dask.evaluate(rule, new.assign(y=good + 1), **known)
    assert itr_dask.evaluate(rule, new.assign(y=good + 1), positive=2, **known)["value"] == value
