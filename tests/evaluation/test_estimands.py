"""An estimand is one small class, and every estimate follows it."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.cohort.estimand import Estimand, Overlap, Treated
from itr_dask.evaluation.budget_curve import assess_budgets
from itr_dask.evaluation.subgroups import assess_subgroups
from itr_dask.evaluation.targeting import assess_targeting
from itr_dask.evaluation.value import assess_value
from itr_dask.intake.questions import Grouping
from tests.cohorts import codes, grave
from tests.evaluation.test_value import ROWS, Study
from tests.questions.cohorts import clinic, train


class HighX2(Estimand):
    def tilt(self, block):
        return 0.25 + (block.x[:, 1] > 0)


def test_the_effect_on_the_treated_equals_its_usual_doubly_robust_estimate():
    study = Study()
    cohort = study.cohort.with_info(estimand=Treated())
    residual, odds = study.y - study.outcome_hat[:, 0], study.chance / (1 - study.chance)
    terms = np.where(study.a, residual, -odds * residual)
    effect = terms.sum() / study.a.sum()
    se = np.std(terms - study.a * effect, ddof=1) / np.sqrt(ROWS) / study.a.mean()
    found = assess_value(cohort, cohort).effects["1"]
    assert (found.estimate, found.se) == pytest.approx((effect, se))


def test_the_effect_in_the_overlap_is_robinsons():
    study = Study()
    cohort, left = study.cohort.with_info(estimand=Overlap()), study.a - study.chance
    mean = study.outcome_hat[:, 0] + study.chance * np.diff(study.outcome_hat)[:, 0]
    effect = left @ (study.y - mean) / (left @ left)
    se = np.std(left * (study.y - mean - left * effect), ddof=1) / np.sqrt(ROWS) / np.mean(left**2)
    found = assess_value(cohort, cohort).effects["1"]
    assert (found.estimate, found.se) == pytest.approx((effect, se))


def test_among_the_treated_the_arms_given_are_the_treatment_itself():
    study = Study()
    cohort = study.cohort.with_info(estimand=Treated())
    found = assess_value(cohort, cohort)
    assert found.arm_values["1"].estimate == pytest.approx(study.y[study.a == 1].mean())
    assert vars(found.gain_over_observed) == pytest.approx(vars(found.gain_over["1"]))


@pytest.mark.parametrize("estimand", ["treated", "overlap"])
@pytest.mark.slow
def test_three_arms_against_the_truth(estimand):
    random, rows = np.random.default_rng(0), 6000
    x = random.normal(size=rows)
    chances = np.exp([0 * x, x, x / 2 - 0.5]) / np.exp([0 * x, x, x / 2 - 0.5]).sum(axis=0)
    arm = (random.random(rows) > chances.cumsum(axis=0)[:2]).sum(axis=0)
    effects = np.array([0 * x, 2 * x, 1 - x**2])
    frame = pd.DataFrame(
        {"x": x, "arm": arm, "y": x + effects[arm, range(rows)] + random.normal(size=rows)}
    )
    tilt = 1 - chances[0] if estimand == "treated" else 1 / (1 / chances).sum(axis=0)
    found = train(frame, estimand=estimand).summary_["effects"]
    for label, truth in zip("12", np.average(effects[1:], 1, tilt), strict=True):
        assert found[label]["estimate"] == pytest.approx(truth, abs=2.5 * found[label]["se"])


@pytest.mark.parametrize(
    ("estimand", "reference", "needed"),
    [("all", "A", True), ("treated", "A", False), ("treated", "B", True), ("overlap", "B", False)],
)
def test_no_overlap_is_grave_only_where_the_estimand_needs_those_patients(
    estimand, reference, needed
):
    rule = train(clinic(2000), estimand=estimand, reference=reference)
    assert list(grave(rule.summary_)) == ["no-overlap"] * needed
    if not needed:
        assert "low 'egfr'" in codes(rule.summary_)["poor-overlap"]
        with pytest.warns(UserWarning, match="other-population"):
            rule.predict(clinic(9))


def test_no_estimand_is_trusted_where_a_threshold_decides_every_arm():
    frame = clinic(2000).assign(arm=lambda f: np.where(f.x + f.risk > 0, "B", "A"))
    assert not train(frame, estimand="overlap").summary_["trusted"]


def test_an_estimand_needs_every_chance():
    frame = clinic(300).assign(arm=np.arange(300) % 3, p=1 / 3)
    with pytest.raises(itr_dask.InputError, match="estimand='overlap' needs each row's chance"):
        train(frame, estimand="overlap", propensity="column:p")


def figures(cohort):
    cohort = cohort.map(lambda block: block.having(subgroups=1 * (block.x[:, :1] > 0)))
    found = assess_value(cohort, cohort)
    groups = assess_subgroups(cohort, cohort, [Grouping("g", ("a", "b"))], 1, False)["g"].groups
    targeting = assess_targeting(cohort, folds=1, is_margin=False)["1"]
    intervals = [
        *(found.value, found.ipw_value, found.gain, found.gain_over_observed, targeting.rate),
        *(each.effects["1"] for each in groups),
        *(each.gain for each in assess_budgets(cohort, folds=1)),
        *(each.observed for each in targeting.groups),
    ]
    return np.array([(each.estimate, each.se) for each in intervals])


@pytest.mark.parametrize("clustered", [False, True])
def test_a_tilt_by_a_feature_gives_what_sampling_weights_give(clustered):
    cohort = Study(clustered=clustered).cohort
    tilted = figures(cohort.with_info(estimand=HighX2()))
    weighted = figures(cohort.map(lambda block: block.having(weight=HighX2().tilt(block))))
    assert tilted == pytest.approx(weighted)
    assert (tilted != figures(cohort)).all()
