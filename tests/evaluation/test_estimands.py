"""An estimand is one small class, and every estimate follows it."""

import numpy as np
import pytest

from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.budget_curve import assess_budgets
from itr_dask.evaluation.subgroups import assess_subgroups
from itr_dask.evaluation.targeting import assess_targeting
from itr_dask.evaluation.value import assess_value
from itr_dask.intake.questions import Grouping
from tests.evaluation.test_value import ROWS, Study


class Treated(Estimand):
    def tilt(self, block):
        return block.propensity[:, 1]

    def mass(self, block):
        return 1.0 * block.arm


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
