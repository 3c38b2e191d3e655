"""The value of a rule and of each single arm, and the verdict between them.

The value of a rule d is the mean of the AIPW scores Γ(d(X)) (Zhang, Tsiatis, Laber and Davidian
2012).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.evaluation.aipw import aipw_scores, gains, recommended, under_rule
from itr_dask.evaluation.means import Interval, means
from itr_dask.problems import Notice, quoted
from itr_dask.search import follower_weights

Verdict = Literal["personalize", "single-arm"]
# A gain that rests on fewer rows than this has no trustworthy interval.
FEWEST_DEPARTURES = 20
GRAVE_WARNINGS = ("duplicate-rows", "cluster-confounding")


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


def assess_value(
    cohort: Cohort, scored: Cohort, clipped_at: float, warnings: Sequence[Notice] = ()
) -> tuple[Estimates, list[Notice]]:
    """`scored` holds the rows that have an out-of-sample score. `clipped_at` is the bound on
    estimated propensities, and zero for known ones."""
    labels, unit = cohort.info.labels, cohort.info.outcome_unit
    arms = len(labels)
    single = means(cohort, _arm_scores_and_effects)
    best = int(np.argmax(single.mean[:arms] - cohort.info.costs))
    net = scored.net_of_costs()
    gain = means(net, gains)
    gain_over = {label: gain.interval(arm, abs(unit)) for arm, label in enumerate(labels)}
    beats_all = all(interval.low > 0 for interval in gain_over.values())
    doubts = _doubts(net, clipped_at, warnings) if beats_all else []
    return Estimates(
        value=rule_value(scored),
        ipw_value=ipw_value(scored),
        arm_values={label: single.interval(arm, unit) for arm, label in enumerate(labels)},
        effects={labels[arm]: single.interval(arms + arm - 1, unit) for arm in range(1, arms)},
        best_arm=labels[best],
        gain=gain_over[labels[best]],
        verdict="personalize" if beats_all and not doubts else "single-arm",
        gain_over=gain_over,
    ), doubts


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
    if not scored.total(lambda block: int((recommended(block) == block.arm).sum())):
        return None
    value = means(scored, lambda b: b.outcome[:, None], lambda b: follower_weights(b, b.cate))
    return value.interval(0, scored.info.outcome_unit)


def _arm_scores_and_effects(block: Block) -> Floats:
    scores = aipw_scores(block)
    return np.column_stack([scores, scores[:, 1:] - scores[:, :1]])


def _doubts(scored: Cohort, clipped_at: float, warnings: Sequence[Notice]) -> list[Notice]:
    """Reasons not to trust a gain whose interval lies above zero."""
    labels = scored.info.labels
    arms = np.arange(len(labels))
    departures = scored.total(lambda block: (recommended(block)[:, None] != arms).sum(axis=0))
    supported = means(scored, partial(_gains_with_overlap, clipped_at))
    if grave := [warning.code for warning in warnings if warning.code in GRAVE_WARNINGS]:
        why = f"the warning {grave[0]} may explain it"
    elif departures.min() < FEWEST_DEPARTURES:
        why = (
            f"the rule departs from arm '{labels[departures.argmin()]}' in only "
            f"{departures.min()} of the rows that tested it"
        )
    elif weak := [label for arm, label in enumerate(labels) if supported.interval(arm).low <= 0]:
        why = (
            f"its gain over {quoted(weak)} rests on rows that almost never receive one of the "
            "arms compared, where the outcome models are guessing"
        )
    else:
        return []
    return [Notice("gain-unsupported", f"The verdict is single-arm despite the gain: {why}.")]


def _gains_with_overlap(clipped_at: float, block: Block) -> Floats:
    """Where a propensity was clipped, the score is little more than the outcome model, whose
    errors the rule may share. Such rows count as no gain."""
    overlap = (block.propensity > clipped_at) & (under_rule(block, block.propensity) > clipped_at)
    return gains(block) * overlap
