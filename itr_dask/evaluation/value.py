"""The value of a rule and of each single arm, and the verdict between them.

The value of a rule d is the mean of the AIPW scores Γ(d(X)) (Zhang, Tsiatis, Laber and Davidian
2012).
"""

from dataclasses import dataclass, field
from functools import partial
from math import sqrt
from typing import Literal

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.evaluation.aipw import aipw_scores, gains, recommended, under_rule
from itr_dask.evaluation.means import Interval, Means, means
from itr_dask.search import follower_weights

# In standard errors. An arm with this lead over every other does not owe it to chance.
CLEAR_LEAD = 3.0
Verdict = Literal["personalize", "single-arm"]


@dataclass(frozen=True)
class DosePoint:
    dose: float
    # If everyone got it.
    value: Interval


@dataclass(frozen=True)
class Estimates:
    value: Interval
    ipw_value: Interval | None
    arm_values: dict[str, Interval]
    effects: dict[str, Interval]
    best_arm: str
    gain: Interval
    verdict: Verdict
    gain_over: dict[str, Interval]
    # These are None in a model that was stored without them.
    # What the best arm gains over each other arm, net of costs.
    best_arm_gain_over: dict[str, Interval] | None = None
    gain_over_observed: Interval | None = None
    gain_versus: Interval | None = field(default=None, metadata={"if_set": True})
    # For doses. `best_arm` is then the best dose as text, and what goes by arm is empty.
    best_dose: float | None = field(default=None, metadata={"if_set": True})
    dose_response: list[DosePoint] | None = field(default=None, metadata={"if_set": True})


def assess_value(cohort: Cohort, scored: Cohort, folds: int = 1) -> Estimates:
    """`scored` holds the rows that have an out-of-sample CATE. Those in different folds, out of
    `folds`, got it from different rules. The verdict goes by the intervals alone."""
    labels, unit = cohort.info.labels, cohort.info.outcome_unit
    arms = len(labels)
    single = means(cohort, _arm_scores_and_effects)
    best = int(np.argmax(single.mean[:arms] - cohort.info.costs))
    net = scored.net_of_costs()
    gain = means(net, gains)
    gain_over = {label: gain.interval(arm, abs(unit)) for arm, label in enumerate(labels)}
    beats_all = all(interval.low > 0 for interval in gain_over.values())
    over_best = gain_over[labels[best]]
    leads = _leads(single, cohort.info, best)
    is_clearly_best = all(lead.estimate > CLEAR_LEAD * lead.se for lead in leads.values())
    if folds > 1 and not (beats_all or is_clearly_best):
        over_best = _allowing_for_selection(over_best, cohort, net, folds, best)
    rivals = means(net, _gains_over_rivals)
    return Estimates(
        value=rule_value(scored),
        ipw_value=ipw_value(scored),
        arm_values={label: single.interval(arm, unit) for arm, label in enumerate(labels)},
        effects={labels[arm]: single.interval(arms + arm - 1, unit) for arm in range(1, arms)},
        best_arm=labels[best],
        gain=over_best,
        verdict="personalize" if beats_all else "single-arm",
        gain_over=gain_over,
        best_arm_gain_over=leads,
        gain_over_observed=rivals.interval(0, abs(unit)),
        gain_versus=rivals.interval(1, abs(unit)) if len(rivals.mean) > 1 else None,
    )


def _leads(single: Means, info: CohortInfo, best: int) -> dict[str, Interval]:
    arms, net = np.eye(info.arms, len(single.mean)), single.mean[: info.arms] - info.costs
    unit = abs(info.outcome_unit)
    return {
        label: single.linearised(net[best] - net[arm], arms[best] - arms[arm], unit)
        for arm, label in enumerate(info.labels)
        if arm != best
    }


def _gains_over_rivals(block: Block) -> Floats:
    """Over the outcome that each row had, and then over the rule of --versus, if there is one."""
    scores = aipw_scores(block)
    # That is the outcome itself, unless some are missing.
    observed = block.received(block.outcome_hat) + block.residual
    rivals = np.column_stack([observed, np.take_along_axis(scores, block.versus, axis=1)])
    return under_rule(block, scores) - rivals


def _allowing_for_selection(
    gain: Interval, cohort: Cohort, net: Cohort, folds: int, best: int
) -> Interval:
    """Among nearly equal arms, the plain interval makes any rule seem to lose, for two reasons.

    The arm that looks best owes that to the very rows which test the rule. Against the arm that
    was best on each fold's training rows, the gain is too high instead (van Hasselt 2013), so the
    interval is stretched to hold both. And rules that are fitted to noise make the folds depend on
    each other: each pair of rows counts twice, which can double the variance.
    """
    sums = cohort.net_of_costs().total(partial(_sums_by_fold, folds))
    rivals = (sums.sum(axis=0) - sums).argmax(axis=1)
    fair = means(net, lambda b: np.take_along_axis(gains(b), rivals[b.unit % folds, None], axis=1))
    other, z = fair.interval(0, abs(net.info.outcome_unit)), fair.quantile(0.975)
    low = gain.estimate - sqrt(2) * z * gain.se
    high = max(each.estimate + sqrt(2) * z * each.se for each in (gain, other))
    return Interval((low + high) / 2, (high - low) / (2 * z), low, high)


def _sums_by_fold(folds: int, block: Block) -> Floats:
    by_arm = block.weight * aipw_scores(block).T
    return np.column_stack([np.bincount(block.unit % folds, each, folds) for each in by_arm])


def gain_over_random(scored: Cohort) -> Interval:
    """What the rule adds, net of costs, over giving the same shares of the arms at random."""
    net, arms = scored.net_of_costs(), np.arange(scored.info.arms)
    both = means(net, lambda b: np.column_stack([recommended(b)[:, None] == arms, gains(b)]))
    shares, gain = np.split(both.mean, 2)
    return both.linearised(float(shares @ gain), np.r_[gain, shares], abs(scored.info.outcome_unit))


def rule_value(scored: Cohort) -> Interval:
    value = means(scored, lambda block: under_rule(block, aipw_scores(block)))
    return value.interval(0, scored.info.outcome_unit)


def ipw_value(scored: Cohort) -> Interval | None:
    """None if no row received the arm that the rule recommends."""
    if not scored.total(lambda block: follower_weights(block, block.cate).sum()):
        return None
    value = means(scored, lambda b: b.outcome[:, None], lambda b: follower_weights(b, b.cate))
    return value.interval(0, scored.info.outcome_unit)


def least_effect_se(cohort: Cohort) -> float:
    """The smallest standard error of any arm's effect, in the outcome's units."""
    variances = np.diag(means(cohort, _arm_scores_and_effects).covariance)[cohort.info.arms :]
    return abs(cohort.info.outcome_unit) * sqrt(variances.min())


def _arm_scores_and_effects(block: Block) -> Floats:
    scores = aipw_scores(block)
    return np.column_stack([scores, scores[:, 1:] - scores[:, :1]])
