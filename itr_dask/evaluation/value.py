"""The value of a rule and of each single arm, and the verdict between them.

The value of a rule d is the mean of the AIPW scores Γ(d(X)) (Zhang, Tsiatis, Laber and Davidian
2012).
"""

from functools import partial
from math import sqrt

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import VERSUS
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.aipw import aipw_scores, gains, under_rival, under_rule
from itr_dask.evaluation.means import Means, average, means
from itr_dask.results import Estimates, Interval
from itr_dask.search import follower_weights

# In standard errors. An arm with this lead over every other does not owe it to chance.
CLEAR_LEAD = 3.0


def assess_value(cohort: Cohort, scored: Cohort, folds: int = 1) -> Estimates:
    """`scored` holds the rows that have an out-of-sample CATE. Those in different folds, out of
    `folds`, got it from different rules. The verdict goes by the intervals alone."""
    labels, unit = cohort.info.labels, cohort.info.outcome.unit
    arms = len(labels)
    single = average(cohort, _arm_scores_and_effects)
    best = int(np.argmax(single.mean[:arms] - cohort.info.costs))
    net = scored.net_of_costs()
    gain = average(net, gains)
    gain_over = {label: gain.interval(arm, abs(unit)) for arm, label in enumerate(labels)}
    beats_all = all(interval.low > 0 for interval in gain_over.values())
    over_best = gain_over[labels[best]]
    leads = _leads(single, cohort.info, best)
    is_clearly_best = all(lead.estimate > CLEAR_LEAD * lead.se for lead in leads.values())
    if folds > 1 and not (beats_all or is_clearly_best):
        over_best = _allowing_for_selection(over_best, cohort, net, folds, best)
    rivals = average(net, _gains_over_rivals)
    return Estimates(
        value=rule_value(scored),
        ipw_value=ipw_value(scored),
        arm_values={label: single.interval(arm, unit) for arm, label in enumerate(labels)},
        effects={labels[arm]: single.interval(arms + arm - 1, unit) for arm in range(1, arms)},
        best_action=labels[best],
        gain=over_best,
        verdict="personalize" if beats_all else "single-arm",
        gain_over=gain_over,
        best_action_gain_over=leads,
        gain_over_observed=rivals.interval(0, abs(unit)),
        gain_versus=rivals.interval(1, abs(unit)) if len(rivals.mean) > 1 else None,
    )


def _leads(single: Means, info: CohortInfo, best: int) -> dict[str, Interval]:
    arms, net = np.eye(info.groups, len(single.mean)), single.mean[: info.groups] - info.costs
    unit = abs(info.outcome.unit)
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
    versus = [under_rival(block, VERSUS, scores)] if VERSUS in block.rivals else []
    return under_rule(block, scores) - np.column_stack([observed, *versus])


def _allowing_for_selection(
    gain: Interval, cohort: Cohort, net: Cohort, folds: int, best: int
) -> Interval:
    """Among nearly equal arms, the plain interval makes any rule seem to lose, for two reasons.

    The arm that looks best owes that to the very rows which test the rule. Against the arm that
    was best on each fold's training rows, the gain is too high instead (van Hasselt 2013), so the
    interval is stretched to hold both. And rules that are fitted to noise make the folds depend on
    each other: each pair of rows counts twice, which can double the variance.
    """
    sums = cohort.net_of_costs().total(partial(_sums_by_fold, cohort.info.estimand, folds))
    rivals = (sums.sum(axis=0) - sums).argmax(axis=1)
    fair = average(
        net, lambda b: np.take_along_axis(gains(b), rivals[b.unit % folds, None], axis=1)
    )
    other, z = fair.interval(0, abs(net.info.outcome.unit)), fair.quantile(0.975)
    low = gain.estimate - sqrt(2) * z * gain.se
    high = max(each.estimate + sqrt(2) * z * each.se for each in (gain, other))
    return Interval((low + high) / 2, (high - low) / (2 * z), low, high)


def _sums_by_fold(estimand: Estimand, folds: int, block: Block) -> Floats:
    by_arm = block.weight * estimand.terms(block, aipw_scores).T
    return np.column_stack([np.bincount(block.unit % folds, each, folds) for each in by_arm])


def gain_over_random(scored: Cohort) -> Interval:
    """What the rule adds, net of costs, over giving the same shares of the arms at random."""
    net, arms = scored.net_of_costs(), np.arange(scored.info.groups)
    both = average(net, lambda b: np.column_stack([b.recommended[:, None] == arms, gains(b)]))
    shares, gain = np.split(both.mean, 2)
    return both.linearised(float(shares @ gain), np.r_[gain, shares], abs(scored.info.outcome.unit))


def rule_value(scored: Cohort) -> Interval:
    value = average(scored, lambda block: under_rule(block, aipw_scores(block)))
    return value.interval(0, scored.info.outcome.unit)


def ipw_value(scored: Cohort) -> Interval | None:
    """None if no row received the arm that the rule recommends."""
    estimand = scored.info.estimand

    def weights(block: Block) -> Floats:
        return follower_weights(block, block.recommended) * estimand.tilt(block)

    if not scored.total(lambda block: weights(block).sum()):
        return None
    return means(scored, lambda block: block.y[:, None], weights).interval(
        0, scored.info.outcome.unit
    )


def least_effect_se(cohort: Cohort) -> float:
    """The smallest standard error of any arm's effect, in the outcome's units."""
    variances = np.diag(average(cohort, _arm_scores_and_effects).covariance)[cohort.info.groups :]
    return abs(cohort.info.outcome.unit) * sqrt(variances.min())


def _arm_scores_and_effects(block: Block) -> Floats:
    scores = aipw_scores(block)
    return np.column_stack([scores, scores[:, 1:] - scores[:, :1]])
