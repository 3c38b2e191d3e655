"""The value of a rule and of each single arm.

The value of a rule d is the mean of the AIPW scores Γ(d(X)) (Zhang, Tsiatis, Laber and Davidian
2012).
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from math import exp, sqrt

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.block import FULL, VERSUS
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.aipw import aipw_scores, gains, under_rival, under_rule
from itr_dask.evaluation.contest import Contest
from itr_dask.evaluation.means import Means, Terms, average, means, ratios
from itr_dask.results import Estimates, Interval
from itr_dask.results.estimates import Further
from itr_dask.search import follower_weights


def assess_value(
    cohort: Cohort,
    scored: Cohort,
    folds: int = 1,
    excluded: Collection[str] = (),
    has_ratios: bool = False,
) -> Estimates:
    """`scored` holds the rows that have an out-of-sample CATE. Those in different folds, out of
    `folds`, got it from different rules. The arms that are `excluded` are no rivals. The verdict
    goes by the intervals alone."""
    labels, unit = cohort.info.labels, cohort.info.outcome.unit
    rivals = {arm: label for arm, label in enumerate(labels) if label not in excluded}
    single, net = average(cohort, _arm_scores_and_effects), scored.net_of_costs()
    contest = Contest(cohort.net_of_costs(), net, folds, aipw_scores, gains)
    standing = contest.standing(rivals, None if cohort.info.costs.any() else single)
    others = ratios(net.blocks.map(partial(_gains_over_others, net.info.estimand)), net.info)
    observed, versus, full = (others.interval(each, abs(unit)) for each in range(3))
    present = rival_names(scored)
    return Estimates(
        rule_value(scored),
        ipw_value(scored),
        *values_and_effects(single, labels, unit),
        **vars(standing),
        gain_over_observed=observed,
        ratios=_ratios(single, labels, unit) if has_ratios else None,
        gain_versus=versus if VERSUS in present else None,
        restriction_cost=full if FULL in present else None,
    )


def rival_names(scored: Cohort) -> set[str]:
    return scored.blocks.map(lambda block: set(block.rivals)).collect()[0]


def assess_further(cohort: Cohort, scored: Cohort, name: str) -> Further:
    single = average(rows := cohort.about(name), _arm_scores_and_effects)
    by_arm = values_and_effects(single, rows.info.labels, rows.info.outcome.unit)
    return Further(rule_value(scored.about(name)), *by_arm)


def values_and_effects(
    single: Means, labels: Sequence[str], unit: float
) -> tuple[dict[str, Interval], dict[str, Interval]]:
    """From the means of `with_effects`."""
    found = [single.interval(each, unit) for each in range(len(single.mean))]
    values, effects = found[: len(labels)], found[len(labels) :]
    return dict(zip(labels, values, strict=True)), dict(zip(labels[1:], effects, strict=True))


def _ratios(single: Means, labels: Sequence[str], unit: float) -> dict[str, Interval]:
    """By the delta method for the logarithm. A mean that is not clearly above zero has none. A
    denominator that all the means share cancels."""
    plain, columns, found = replace(single, denominator=None), np.eye(len(single.mean)), {}
    values = [plain.interval(arm, unit) for arm in range(len(labels))]
    for arm in range(1, len(labels)):
        if all(each.estimate > each.se for each in (values[0], values[arm])):
            ratio = values[arm].estimate / values[0].estimate
            slope = columns[arm] / plain.mean[arm] - columns[0] / plain.mean[0]
            log = plain.linearised(np.log(ratio), slope)
            found[labels[arm]] = Interval(ratio, ratio * log.se, exp(log.low), exp(log.high))
    return found


def with_effects(scores: Floats) -> Floats:
    return np.column_stack([scores, scores[:, 1:] - scores[:, :1]])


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
    return with_effects(aipw_scores(block))
