"""Replace censored times by values with the same mean as the uncensored time up to the horizon.

A row starts at its expected time. Each step that it is seen to survive, and its event if that is
seen, revises the expectation, and each revision is weighted by one over the chance of still being
followed. The mean is right if either hazard is, and all later steps treat it as a plain outcome.
"""

from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context, Decimal
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.outcome import CENSORED, EVENT, FOLLOWED_TO_HORIZON
from itr_dask.nuisance.hazards import Timeline, baseline_sums, fit_risk, hazards, relative_risks
from itr_dask.problems import InputError, Notice, quoted

CAUSES = (EVENT, CENSORED)
LEAST_CHANCE_FOLLOWED = 0.02
# Warn if more than this share of rows is at that bound, or an arm has fewer rows at the horizon.
MOST_AT_BOUND, FEWEST_AT_HORIZON = 0.05, 10
SLICE_ROWS = 10_000


def check_horizon(cohort: Cohort, horizon: float) -> None:
    labels, unit = cohort.facts.schema.arms.labels, cohort.facts.outcome_unit
    if not cohort.total(lambda block: int((block.status == EVENT).sum())):
        raise InputError(
            f"No event is seen before the horizon, {horizon:g}. Give a later --horizon, and check "
            "that --event is 1 where the event was seen."
        )
    if _at_horizon(cohort).all():
        return
    arms = range(len(labels))
    longest = cohort.blocks.map(
        lambda b: [(b.outcome[b.arm == a] * unit).max(initial=0) for a in arms]
    )
    follow_up = np.max(longest.collect(), axis=0)
    # Rounded down, so that the figure can be typed back as it is.
    usable = Context(6, ROUND_DOWN).create_decimal(Decimal(f"{follow_up.min():.12g}"))
    raise InputError(
        f"The horizon, {horizon:g}, is beyond the follow-up of arm '{labels[follow_up.argmin()]}'. "
        f"The largest usable --horizon is {usable:f}; an earlier one gives firmer estimates."
    )


def _at_horizon(cohort: Cohort) -> Integers:
    return cohort.where(lambda block: np.equal(block.status, FOLLOWED_TO_HORIZON)).arm_counts()


@dataclass(frozen=True)
class _AtRisk:
    block: Block
    # For each cause: rows by windows.
    risks: tuple[Floats, ...]


def uncensored(cohort: Cohort, horizon: float) -> tuple[Cohort, list[Notice]]:
    """The cohort must have its propensities."""
    if not cohort.total(lambda block: int((block.status == CENSORED).sum())):
        return cohort.standardised(), []
    timeline = cohort.sample().whole(partial(Timeline.of, horizon, cohort.facts.outcome_unit))
    fits = [fit_risk(cohort, timeline, cause) for cause in CAUSES]
    rows = cohort.blocks.map(
        lambda block: _AtRisk(block, tuple(relative_risks(fit, timeline, block) for fit in fits))
    ).persist()
    baselines = rows.map(partial(_baselines, timeline)).total()
    results = rows.map(partial(_transform, timeline, baselines)).persist()
    at_bound = results.map(lambda result: result[1]).total()
    transformed = replace(cohort, blocks=results.map(lambda result: result[0]))
    return transformed.standardised(), _thin_follow_up(cohort, at_bound)


def _baselines(timeline: Timeline, rows: _AtRisk) -> Floats:
    pairs = zip(CAUSES, rows.risks, strict=True)
    return np.array([baseline_sums(timeline, cause, rows.block, risks) for cause, risks in pairs])


def _transform(timeline: Timeline, baselines: Floats, rows: _AtRisk) -> tuple[Block, int]:
    block = rows.block
    times, at_bound = np.empty(len(block)), 0
    for start in range(0, len(block), SLICE_ROWS):
        part = slice(start, start + SLICE_ROWS)
        event, censoring = (
            hazards(timeline, sums, block.arm[part], risks[part])
            for sums, risks in zip(baselines, rows.risks, strict=True)
        )
        followed = np.maximum(np.cumprod(1 - censoring, axis=1), LEAST_CHANCE_FOLLOWED)
        seen = block.outcome[part] * timeline.unit, block.status[part] != CENSORED
        expected = expected_times(timeline.edges, event)
        times[part] = revised_times(expected, followed, timeline.last_step(block[part]), *seen)
        at_bound += int((followed[:, -1] <= LEAST_CHANCE_FOLLOWED).sum())
    return block.having(outcome=times / timeline.unit), at_bound


def expected_times(edges: Floats, hazard: Floats) -> Floats:
    """Rows by edges: the expected time up to the horizon, given survival to that edge."""
    expected = np.full((len(edges), len(hazard)), edges[-1])
    for step in reversed(range(len(edges) - 1)):
        middle = (edges[step] + edges[step + 1]) / 2
        expected[step] = expected[step + 1] + hazard[:, step] * (middle - expected[step + 1])
    return expected.T


def revised_times(
    expected: Floats, followed: Floats, last: Integers, time: Floats, complete: Mask
) -> Floats:
    rows, survived = np.arange(len(last)), np.arange(followed.shape[1]) < last[:, None]
    revisions = (np.diff(expected, axis=1) / followed * survived).sum(axis=1)
    final = complete * (time - expected[rows, last]) / followed[rows, last]
    return np.asarray(expected[:, 0] + revisions + final)


def _thin_follow_up(cohort: Cohort, at_bound: int) -> list[Notice]:
    labels, reasons = np.array(cohort.facts.schema.arms.labels), []
    if len(thin := labels[_at_horizon(cohort) < FEWEST_AT_HORIZON]):
        reasons.append(f"under {FEWEST_AT_HORIZON} rows of arm {quoted(thin)} reach the horizon")
    if at_bound > MOST_AT_BOUND * cohort.count():
        reasons.append(f"{at_bound:,} rows had almost no chance of being followed to the horizon")
    message = f"Follow-up is thin: {'; '.join(reasons)}. An earlier --horizon is safer."
    return [Notice("heavy-censoring", message)] if reasons else []
