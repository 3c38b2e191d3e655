"""RMST pseudo-outcomes by augmented IPCW (Rubin and van der Laan 2007).

  Y* = m(0) + Σ_t (m(t+1) - m(t)) / G(t),   m(t) = E(min(T, horizon) | what is seen up to t, A, X)

G(t) is the probability of still being uncensored, and the sum runs over the steps in which the row
was seen. The mean of Y* is the restricted mean survival time if either hazard is right. All later
steps treat Y* as a plain outcome.
"""

from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context, Decimal
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, Mask, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.outcome import CENSORED, EVENT, FOLLOWED_TO_HORIZON
from itr_dask.nuisance.hazards import TimeGrid, baseline_sums, fit_risk, hazards, relative_risks
from itr_dask.problems import InputError, Notice, quoted

CAUSES = (EVENT, CENSORED)
LEAST_CENSORING_SURVIVAL = 0.02
# Warn if more than this share of rows is at that bound, or an arm has fewer rows at the horizon.
MOST_AT_BOUND, FEWEST_AT_HORIZON = 0.05, 10


def check_horizon(cohort: Cohort, horizon: float) -> None:
    labels, unit = cohort.info.labels, cohort.info.outcome_unit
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


def rmst_pseudo_outcomes(cohort: Cohort, horizon: float) -> tuple[Cohort, list[Notice]]:
    """The cohort must have its propensities."""
    if not cohort.total(lambda block: int((block.status == CENSORED).sum())):
        return cohort.standardised(), []
    grid = cohort.sample().whole(partial(TimeGrid.of, horizon, cohort.info.outcome_unit))
    fits = [fit_risk(cohort, grid, cause) for cause in CAUSES]
    rows = cohort.blocks.map(
        lambda block: _AtRisk(block, tuple(relative_risks(fit, grid, block) for fit in fits))
    ).persist()
    baselines = rows.map(partial(_baselines, grid)).total()
    results = rows.map(partial(_transform, grid, baselines)).persist()
    at_bound = results.map(lambda result: result[1]).total()
    transformed = replace(cohort, blocks=results.map(lambda result: result[0]))
    return transformed.standardised(), _thin_follow_up(cohort, at_bound)


def _baselines(grid: TimeGrid, rows: _AtRisk) -> Floats:
    pairs = zip(CAUSES, rows.risks, strict=True)
    return np.array([baseline_sums(grid, cause, rows.block, risks) for cause, risks in pairs])


def _transform(grid: TimeGrid, baselines: Floats, rows: _AtRisk) -> tuple[Block, int]:
    block = rows.block
    times, at_bound = np.empty(len(block)), 0
    for part in row_slices(len(block), grid.steps, MATRIX_VALUES):
        event, censoring = (
            hazards(grid, sums, block.arm[part], risks[part])
            for sums, risks in zip(baselines, rows.risks, strict=True)
        )
        censoring_survival = np.maximum(np.cumprod(1 - censoring, axis=1), LEAST_CENSORING_SURVIVAL)
        seen = block.outcome[part] * grid.unit, block.status[part] != CENSORED
        rmst = conditional_rmst(grid.edges, event)
        times[part] = aipcw_times(rmst, censoring_survival, grid.last_step(block[part]), *seen)
        at_bound += int((censoring_survival[:, -1] <= LEAST_CENSORING_SURVIVAL).sum())
    return block.having(outcome=times / grid.unit), at_bound


def conditional_rmst(edges: Floats, hazard: Floats) -> Floats:
    """Rows by edges: the expected time up to the horizon, given survival to that edge."""
    rmst = np.full((len(edges), len(hazard)), edges[-1])
    for step in reversed(range(len(edges) - 1)):
        middle = (edges[step] + edges[step + 1]) / 2
        rmst[step] = rmst[step + 1] + hazard[:, step] * (middle - rmst[step + 1])
    return rmst.T


def aipcw_times(
    rmst: Floats, censoring_survival: Floats, last: Integers, time: Floats, complete: Mask
) -> Floats:
    rows, survived = np.arange(len(last)), np.arange(censoring_survival.shape[1]) < last[:, None]
    revisions = (np.diff(rmst, axis=1) / censoring_survival * survived).sum(axis=1)
    final = complete * (time - rmst[rows, last]) / censoring_survival[rows, last]
    return np.asarray(rmst[:, 0] + revisions + final)


def _thin_follow_up(cohort: Cohort, at_bound: int) -> list[Notice]:
    labels, reasons = np.array(cohort.info.labels), []
    if len(thin := labels[_at_horizon(cohort) < FEWEST_AT_HORIZON]):
        reasons.append(f"under {FEWEST_AT_HORIZON} rows of arm {quoted(thin)} reach the horizon")
    if at_bound > MOST_AT_BOUND * cohort.count():
        reasons.append(f"{at_bound:,} rows had almost no chance of being followed to the horizon")
    message = f"Follow-up is thin: {'; '.join(reasons)}. An earlier --horizon is safer."
    return [Notice("heavy-censoring", message, figures={"rows": at_bound})] if reasons else []
