"""The value of a regime, against every fixed sequence of arms and decision by decision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import sqrt

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.course import SIMPLE, TESTED, StageInfo
from itr_dask.evaluation.assessment import Assessment, Tested
from itr_dask.evaluation.contest import CLEAR_LEAD, Contest, Standing
from itr_dask.evaluation.followers import Followers, Way, departures, follows, path_weight
from itr_dask.evaluation.means import average, means
from itr_dask.evaluation.plans import Plans
from itr_dask.evaluation.value import values_and_effects, with_effects
from itr_dask.intake.arms import MOST_ARMS
from itr_dask.results import Estimates, Interval
from itr_dask.results.stages import PathOverlap, choice_label, sequence_label


@dataclass(frozen=True)
class Rivalry:
    """The regime against some other ways through the course."""

    standing: Standing
    # In the order of its `gain_over`: the rows that follow just one of the two, and the gains if
    # rows with a clipped propensity count as none.
    departures: Integers
    supported: list[Interval]


@dataclass(frozen=True, kw_only=True)
class RegimeAssessment(Assessment):
    # For each decision: its arms, in their order.
    best_sequence: list[list[str]]
    overall: Rivalry
    # Against each arm for all at that decision, with the rules at the others.
    by_stage: list[Rivalry]
    # By the labels of the sequences, and for the regime's tested rows.
    overlap: dict[str, PathOverlap]
    own_overlap: PathOverlap
    # Of the simple rules together: the value, the gain, and what the full rules add.
    simple: tuple[Interval, Interval, Interval] | None

    @staticmethod
    def of(cohort: Cohort, tested: Tested, plans: Plans) -> "RegimeAssessment":
        """Every stage must have been learned."""
        info, rows, regime = cohort.info, tested.rows, plans.by(TESTED)
        named, unit = _distinct_sequences(cohort, plans), info.outcome.unit
        sequences, arms = list(named), list(named.values())
        labels = [sequence_label(map(choice_label, each)) for each in arms]
        overall = _rivalry(cohort, tested, plans, sequences, labels)
        gross = partial(_scores, plans.columns(sequences, is_net=False))
        single = average(cohort, lambda block: with_effects(gross(block)))
        by_stage = [
            _rivalry(rows, tested, plans, plans.but_for(index), _choices(stage))
            for index, stage in enumerate(plans.stages)
        ]
        tied = _variance_of_ties(rows, plans, by_stage) if tested.folds > 1 else 0.0
        estimates = Estimates(
            _widened(_value(rows, plans, regime), tied),
            _ipw_value(rows, regime),
            *values_and_effects(single, labels, unit),
            **vars(overall.standing),
            gain_over_observed=None if info.outcome.has_gaps else _over_observed(rows, plans),
        )
        best, simple = labels.index(estimates.best_action), None
        if plans.has_simple:
            trees = plans.by(SIMPLE)
            gain, lost = (
                _gain(rows, plans, *two) for two in ((trees, sequences[best]), (regime, trees))
            )
            simple = _widened(_value(rows, plans, trees), tied), gain, lost
        return RegimeAssessment(
            estimates=estimates,
            rows=rows.observed().count(),
            best_sequence=arms[best],
            overall=overall,
            by_stage=by_stage,
            overlap=dict(zip(labels, _overlap(cohort, sequences), strict=True)),
            own_overlap=_overlap(rows, [regime])[0],
            simple=simple,
        )


def _choices(stage: StageInfo) -> list[str]:
    return [choice_label(stage.named(order)) for order in stage.orders]


def _distinct_sequences(cohort: Cohort, plans: Plans) -> dict[Way, list[list[str]]]:
    """Two are one if the same rows follow both: where nobody goes on to face the decision in which
    they differ, or an arm is forbidden there. It is named for the arms that those rows got."""
    sequences = plans.sequences
    digests = Followers.of(cohort, sequences).digests
    given = cohort.total(lambda block: np.array([_arms_given(way, block) for way in sequences]))
    named = [
        sum(own[k, list(order)].sum() for k, order in enumerate(way))
        for way, own in zip(sequences, given, strict=True)
    ]
    first: dict[object, int] = {}
    for index in np.argsort(np.negative(named), kind="stable").tolist():
        first.setdefault(digests[index] or sequences[index], index)
    return {
        sequences[index]: [
            stage.named(tuple(arm for arm in order if rows[arm] or not digests[index]) or order[:1])
            for stage, order, rows in zip(plans.stages, sequences[index], given[index], strict=True)
        ]
        for index in sorted(first.values())
    }


def _arms_given(way: Way, block: Block) -> Integers:
    """Stages by arms, among its followers."""
    rows = follows(way, block)
    arms = (visit.arm[rows & visit.faced] for visit in block.visits.values())
    return np.array([np.bincount(each, minlength=MOST_ARMS) for each in arms])


def _overlap(cohort: Cohort, ways: Sequence[Way]) -> list[PathOverlap]:
    found = Followers.of(cohort, ways)
    events = found.events.tolist() if cohort.info.outcome.binary else [None] * len(ways)
    return list(map(PathOverlap, found.rows.tolist(), found.effective_rows.tolist(), events))


def _scores(columns: list[int], block: Block) -> Floats:
    return block.planned.take(columns, axis=1)


def _gains(own: list[int], others: list[int], block: Block) -> Floats:
    return _scores(own, block) - _scores(others, block)


def _value(rows: Cohort, plans: Plans, way: Way) -> Interval:
    found = average(rows, partial(_scores, plans.columns([way], is_net=False)))
    return found.interval(0, rows.info.outcome.unit)


def _variance_of_ties(rows: Cohort, plans: Plans, by_stage: Sequence[Rivalry]) -> float:
    """What the value's variance lacks, where chance decides among arms that are about as good.

    Each fold's noise then sways the other folds' rules, so each pair of rows counts twice in that
    part of the error. The part is the regime's score less the mean of those arms' scores.
    """
    own, tied = plans.columns([plans.by(TESTED)], is_net=True), []
    for stage, rivalry in enumerate(by_stage):
        pairs = zip(plans.but_for(stage), rivalry.standing.gain_over.values(), strict=True)
        if ways := [way for way, gain in pairs if gain.estimate <= CLEAR_LEAD * gain.se]:
            tied.append(plans.columns(ways, is_net=True))
    if not tied:
        return 0.0
    parts = average(rows, lambda b: np.column_stack([_gains(own, e, b).mean(axis=1) for e in tied]))
    return float(parts.covariance.trace()) * rows.info.outcome.unit**2


def _widened(value: Interval, variance: float) -> Interval:
    """The parts of several stages overlap, and together they can be no more than the whole."""
    factor = sqrt(min(1 + variance / value.se**2, 2)) if value.se else 1.0
    reach = factor * (value.high - value.estimate)
    return Interval(
        value.estimate, factor * value.se, value.estimate - reach, value.estimate + reach
    )


def _gain(rows: Cohort, plans: Plans, way: Way, other: Way) -> Interval:
    own, theirs = (plans.columns([each], is_net=True) for each in (way, other))
    return average(rows, partial(_gains, own, theirs)).interval(0, abs(rows.info.outcome.unit))


def _rivalry(
    cohort: Cohort, tested: Tested, plans: Plans, ways: Sequence[Way], labels: Sequence[str]
) -> Rivalry:
    regime, rows = plans.by(TESTED), tested.rows
    own, others = (plans.columns(each, is_net=True) for each in ([regime], ways))
    gains = partial(_gains, own, others)
    are_fixed = all(TESTED not in way for way in ways)
    contest = Contest(cohort, rows, tested.folds, partial(_scores, others), gains, are_fixed)

    def gains_with_overlap(block: Block) -> Floats:
        is_clipped = np.array([each.is_clipped for each in block.visits.values()])
        return np.asarray(gains(block) * ~is_clipped.T.any(axis=1, keepdims=True))

    supported = average(rows, gains_with_overlap)
    return Rivalry(
        contest.standing(dict(enumerate(labels))),
        departures(rows, regime, ways),
        list(map(supported.interval, range(len(ways)))),
    )


def _ipw_value(rows: Cohort, way: Way) -> Interval | None:
    def weights(block: Block) -> Floats:
        return follows(way, block) * path_weight(block)

    if not rows.total(lambda block: weights(block).sum()):
        return None
    return means(rows, lambda block: block.y[:, None], weights).interval(0, rows.info.outcome.unit)


def stage_costs(info: CohortInfo) -> list[Floats]:
    """In the units of Outcome.value."""
    return [replace(info, group_costs=each.costs).costs for each in info.course]


def _over_observed(rows: Cohort, plans: Plans) -> Interval:
    own, costs = plans.columns([plans.by(TESTED)], is_net=True), stage_costs(rows.info)

    def gain(block: Block) -> Floats:
        paid = sum(each.faced * costs[k][each.arm] for k, each in block.visits.items())
        return np.asarray(_scores(own, block) - (block.y - paid)[:, None])

    return average(rows, gain).interval(0, abs(rows.info.outcome.unit))
