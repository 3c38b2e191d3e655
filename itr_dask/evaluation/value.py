"""The value of a rule and of each single arm, and the verdict between them.

The value of a rule d is the mean of the AIPW scores Γ(d(X)) (Zhang, Tsiatis, Laber and Davidian
2012).
"""

from collections.abc import Collection
from functools import partial
from math import sqrt

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import FULL, VERSUS
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.aipw import aipw_scores, gains, under_rival, under_rule
from itr_dask.evaluation.means import Means, Terms, average, means, ratios
from itr_dask.results import Estimates, Interval
from itr_dask.results.estimates import Further
from itr_dask.search import follower_weights

# In standard errors. An arm with this lead over every other does not owe it to chance.
CLEAR_LEAD = 3.0


def assess_value(
    cohort: Cohort, scored: Cohort, folds: int = 1, excluded: Collection[str] = ()
) -> Estimates:
    """`scored` holds the rows that have an out-of-sample CATE. Those in different folds, out of
    `folds`, got it from different rules. The arms that are `excluded` are no rivals. The verdict
    goes by the intervals alone."""
    labels, unit = cohort.info.labels, cohort.info.outcome.unit
    rivals = [arm for arm, label in enumerate(labels) if label not in excluded]
    single = average(cohort, _arm_scores_and_effects)
    net_single = average(cohort.net_of_costs(), aipw_scores) if cohort.info.costs.any() else single
    best = rivals[int(np.argmax(net_single.mean[rivals]))]
    net = scored.net_of_costs()
    gain = average(net, gains)
    gain_over = {labels[arm]: gain.interval(arm, abs(unit)) for arm in rivals}
    beats_all = all(interval.low > 0 for interval in gain_over.values())
    over_best = gain_over[labels[best]]
    leads = {labels[arm]: _lead(net_single, best, arm, abs(unit)) for arm in rivals if arm != best}
    is_clearly_best = all(lead.estimate > CLEAR_LEAD * lead.se for lead in leads.values())
    if folds > 1 and not (beats_all or is_clearly_best):
        over_best = _allowing_for_selection(over_best, cohort, net, folds, rivals)
    others = ratios(net.blocks.map(partial(_gains_over_others, net.info.estimand)), net.info)
    observed, versus, full = (others.interval(each, abs(unit)) for each in range(3))
    present = rival_names(scored)
    return Estimates(
        rule_value(scored),
        ipw_value(scored),
        *_by_arm(single, cohort.info),
        best_action=labels[best],
        gain=over_best,
        verdict="personalize" if beats_all else "single-arm",
        gain_over=gain_over,
        best_action_gain_over=leads,
        gain_over_observed=observed,
        gain_versus=versus if VERSUS in present else None,
        restriction_cost=full if FULL in present else None,
    )


def rival_names(scored: Cohort) -> set[str]:
    return scored.blocks.map(lambda block: set(block.rivals)).collect()[0]


def assess_further(cohort: Cohort, scored: Cohort, name: str) -> Further:
    single = average(rows := cohort.about(name), _arm_scores_and_effects)
    return Further(rule_value(scored.about(name)), *_by_arm(single, rows.info))


def _by_arm(single: Means, info: CohortInfo) -> tuple[dict[str, Interval], dict[str, Interval]]:
    """The values, and the effects."""
    found = [single.interval(each, info.outcome.unit) for each in range(len(single.mean))]
    values, effects = found[: info.groups], found[info.groups :]
    return dict(zip(info.labels, values, strict=True)), dict(
        zip(info.labels[1:], effects, strict=True)
    )


def _lead(single: Means, best: int, arm: int, unit: float) -> Interval:
    arms = np.eye(len(single.mean))
    return single.linearised(single.mean[best] - single.mean[arm], arms[best] - arms[arm], unit)


def _gains_over_others(estimand: Estimand, block: Block) -> Terms:
    """Over the outcome that each row had, over the rule of --versus, and of the full rule over this
    one. A rival that is absent counts as the rule itself."""

    def values(rows: Block) -> Floats:
        scores = aipw_scores(rows)
        own = under_rule(rows, scores)
        versus, full = (
            under_rival(rows, n, scores) if n in rows.rivals else own for n in (VERSUS, FULL)
        )
        return np.hstack([own, own - versus, full - own])

    terms = Terms.of(estimand, values, block)
    terms.numerators[:, 0] -= estimand.as_given(block)
    return terms


def _allowing_for_selection(
    gain: Interval, cohort: Cohort, net: Cohort, folds: int, arms: list[int]
) -> Interval:
    """Among nearly equal arms, the plain interval makes any rule seem to lose, for two reasons.

    The arm that looks best owes that to the very rows which test the rule. Against the arm that
    was best on each fold's training rows, the gain is too high instead (van Hasselt 2013), so the
    interval is stretched to hold both. And rules that are fitted to noise make the folds depend on
    each other: each pair of rows counts twice, which can double the variance.
    """
    sums = cohort.net_of_costs().total(partial(_sums_by_fold, cohort.info.estimand, folds))
    rivals = np.take(arms, (sums.sum(axis=0) - sums)[:, arms].argmax(axis=1))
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
    info = scored.info

    def weights(block: Block) -> Floats:
        return follower_weights(info, block, block.recommended)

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
