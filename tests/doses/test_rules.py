"""What a dosing rule recommends, and what its summary says."""

import dask.dataframe as dd
import numpy as np
import pytest
from scipy.special import expit

import itr_dask
from itr_dask.report.decision import headline
from tests.cohorts import codes, resize
from tests.doses.cohorts import best_dose, confounded, dose_error, dosed, fit, peaked

NEW = dosed(20_000, seed=99)


@pytest.fixture(scope="module")
def rule():
    return fit(dosed())


def is_near(interval, truth):
    return abs(interval["estimate"] - truth) < 3 * interval["se"]


def test_it_finds_each_patients_best_dose(rule):
    summary = rule.summary_
    assert dose_error(rule) < 1.5
    assert (summary["verdict"], summary["trusted"]) == ("personalize", True)
    assert "sharp-response" not in codes(summary)
    assert summary["best_dose"] == pytest.approx(50, abs=7)
    assert summary["drivers"][0]["feature"] == "x1"
    assert sum(summary["shares"].values()) == pytest.approx(1)


def test_its_estimates_are_those_of_the_true_model(rule):
    summary, value = rule.summary_, peaked(NEW, rule.predict(NEW)).mean()
    assert is_near(summary["value"], value)
    assert is_near(summary["gain"], value - peaked(NEW, summary["best_dose"]).mean())
    assert is_near(summary["gain_over_observed"], value - NEW.y.mean())
    curve = summary["dose_response"]
    assert curve[0]["dose"] < 25 < 75 < curve[-1]["dose"]
    assert all(is_near(point["value"], peaked(NEW, point["dose"]).mean()) for point in curve)


@pytest.mark.slow
def test_lower_outcomes_can_be_better(rule):
    turned = fit(dosed().assign(y=lambda frame: -frame.y), minimize=True)
    assert dose_error(turned) < 1.5
    for key, sign in [("value", -1), ("gain", 1)]:
        expected = sign * rule.summary_[key]["estimate"]
        assert turned.summary_[key]["estimate"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.slow
def test_a_yes_no_outcome(minimize):
    frame = dosed(4000, noise=0)
    is_well = np.random.default_rng(0).random(4000) < expit(frame.y)
    rule = fit(frame.assign(y=is_well != minimize), minimize=minimize)
    chance = expit(peaked(NEW, rule.predict(NEW))).mean()
    assert dose_error(rule) < 3
    assert is_near(rule.summary_["value"], 1 - chance if minimize else chance)


@pytest.mark.slow
def test_weights_and_clusters():
    frame = dosed(2000)
    frame["site"] = np.arange(2000) % 40
    frame["y"] += np.random.default_rng(0).normal(0, 1, 40)[frame.site]
    frame["w"] = np.where(frame.x2 > 0, 3.0, 1.0)
    summary = fit(frame, cluster="site", weight="w").summary_
    # Three quarters of the weight has a mean baseline of 1, and the rest one of -1.
    assert is_near(summary["value"], 0.5)
    assert summary["value"]["se"] == pytest.approx(1 / np.sqrt(40), rel=0.35)


@pytest.mark.slow
def test_missing_outcomes_are_adjusted_for():
    frame = dosed(2500)
    frame.loc[np.random.default_rng(0).random(2500) < 0.6 * (frame.x2 > 0), "y"] = np.nan
    assert is_near(fit(frame).summary_["value"], 0)


@pytest.mark.slow
def test_a_threshold_is_cleared_and_little_more():
    def mean(frame, dose):
        return frame.x2 + 3 * (dose > best_dose(frame)) - dose / 40

    rule = fit(dosed(4000, mean=mean))
    assert "sharp-response" in codes(rule.summary_)
    above = rule.predict(NEW) - best_dose(NEW)
    assert (above > 0).mean() > 0.95
    assert above.mean() < 4


@pytest.mark.slow
def test_benefit_and_harm_may_set_in_at_doses_of_their_own():
    def mean(frame, dose):
        return 2 * (dose > 35 + 20 * frame.x1) - 3 * (dose > 75 + 15 * frame.x3) - dose / 50

    doses = fit(dosed(4000, mean=mean), validate=False).predict(NEW)
    assert mean(NEW, doses).mean() > mean(NEW, 35.01 + 20 * NEW.x1).mean() - 0.15


@pytest.mark.slow
def test_no_treatment_at_all_can_be_best():
    def assign(frame, random):
        return confounded(frame, random) * (random.random(len(frame)) < 0.6)

    def mean(frame, dose):
        return (dose > 0) * (np.sign(frame.x3) - ((dose - 50) / 30) ** 2)

    doses = fit(dosed(mean=mean, assign=assign), validate=False).predict(NEW)
    assert (doses[NEW.x3 < -0.1] == 0).all()
    assert doses[NEW.x3 > 0.1].between(40, 60).all()


def test_a_best_dose_of_zero_is_reported():
    def assign(frame, random):
        return random.choice([0, 10, 20, 40], len(frame))

    rule = fit(dosed(600, mean=lambda frame, dose: -dose / 10, assign=assign))
    assert (rule.summary_["best_dose"], rule.summary_["verdict"]) == (0, "single-arm")
    assert [point["dose"] for point in rule.summary_["dose_response"]] == [0, 10, 20, 40]
    assert (rule.predict(NEW[:200], cautious=True) == 0).all()


@pytest.mark.slow
def test_skewed_doses():
    def assign(frame, random):
        return np.exp(random.normal(3 + 0.3 * frame.x2, 1))

    def mean(frame, dose):
        return frame.x2 - (np.log(dose) - 3 - frame.x1) ** 2

    doses = fit(dosed(mean=mean, assign=assign), validate=False).predict(NEW)
    assert np.abs(np.log(doses) - 3 - NEW.x1).mean() < 0.12


@pytest.mark.parametrize(
    "mean",
    [
        lambda frame, dose: frame.x2 + 0 * dose,
        lambda frame, dose: frame.x2 + dose / 20,
        lambda frame, dose: -np.abs(dose - 50) * np.where((dose > 50) == (frame.x1 > 0), 0.2, 0.01),
    ],
    ids=["no effect", "more is better", "a corner with a gentle side"],
)
@pytest.mark.slow
def test_where_one_dose_is_best_for_all_it_does_not_personalize(mean):
    summary = fit(dosed(4000, mean=mean)).summary_
    assert summary["verdict"] == "single-arm"
    assert summary["gain"]["low"] <= 0


@pytest.mark.slow
def test_evaluate_on_other_patients_with_other_doses(rule):
    frame = dosed(2000, seed=5, assign=lambda frame, random: random.uniform(10, 90, len(frame)))
    summary = itr_dask.evaluate(rule, frame, propensity="randomized")
    assert is_near(summary["value"], peaked(NEW, rule.predict(NEW)).mean())
    assert (summary["verdict"], summary["warnings"]) == ("personalize", [])
    assert "training-rows" in codes(itr_dask.evaluate(rule, dosed()))


@pytest.mark.parametrize("factor", [0.001, 2.2, 1000])
@pytest.mark.slow
def test_evaluate_notices_doses_in_other_units(rule, factor):
    summary = itr_dask.evaluate(rule, dosed(400, seed=5).assign(mg=lambda frame: frame.mg * factor))
    assert "other units" in codes(summary)["dose-units"]
    assert not summary["trusted"]


@pytest.mark.slow
def test_evaluate_notices_that_the_rules_doses_were_not_given(rule):
    frame = dosed(400, seed=5, assign=lambda frame, random: random.uniform(5, 50, len(frame)))
    assert "hardly ever got here" in codes(itr_dask.evaluate(rule, frame))["no-overlap"]


@pytest.mark.slow
def test_a_rare_event_that_no_dose_changes():
    random = np.random.default_rng(7)
    frame = dosed(1500, assign=lambda frame, random: random.lognormal(3 + frame.x1 / 2, 0.7))
    rule = fit(frame.assign(y=random.random(1500) < expit(frame.x1 - 3.5)), minimize=True)
    assert headline(rule._fitted.summary).startswith("Keep to usual care")
    curve = [point["value"] for point in rule.summary_["dose_response"]]
    assert min(each["low"] for each in curve) >= 0
    assert np.mean([each["low"] < 0.034 < each["high"] for each in curve]) > 0.8


@pytest.mark.slow
def test_the_headline_goes_by_the_doses_on_offer():
    frame = dosed(1000, mean=lambda frame, dose: np.maximum(dose - 60, 0) / 10)
    rule = fit(frame, dose_range=[10, 40])
    assert headline(rule._fitted.summary).startswith("Keep to usual care")
    assert all(each["low"] <= 0 for each in rule.summary_["best_arm_gain_over"].values())


@pytest.mark.slow
def test_where_no_one_dose_suits_all_the_headline_says_as_near_as_possible():
    def assign(frame, random):
        given = (80 + 40 * frame.x1) * random.uniform(0.9, 1.1, len(frame))
        return given * (random.random(len(frame)) < 0.6)

    rule = fit(dosed(1500, mean=lambda frame, dose: dose / 50, assign=assign))
    assert headline(rule._fitted.summary).startswith("Give everyone as near to a dose of")
    assert len(rule.summary_["best_arm"]) <= 5


@pytest.mark.slow
def test_on_workers_with_one_part_held_out(client, monkeypatch):
    resize(monkeypatch, task_bytes=0, large_rows=3000, shift_rows=2000, dose_test_rows=800)
    rule = fit(dd.from_pandas(dosed(6000), npartitions=3), outer_folds=None)
    assert rule.summary_["validation"]["scheme"] == "held-out part"
    assert rule.summary_["validation"]["rows"] == pytest.approx(800, rel=0.15)
    assert is_near(rule.summary_["value"], 0)
    assert dose_error(rule) < 1.5
