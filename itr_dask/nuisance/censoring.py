"""Pseudo-outcomes for a censored time, by augmented IPCW (Rubin and van der Laan 2007).

  Y* = m(0) + Σ_t (m(t+1) - m(t)) / G(t),   m(t) = E(min(T, horizon) | what is seen up to t, A, X)

G(t) is the probability of still being uncensored, and the sum runs over the steps in which the row
was seen. The mean of Y* is the restricted mean survival time if either hazard is right. All later
steps treat Y* as a plain outcome.

After a competing event the event can no longer happen, so T counts as the horizon. The mean is then
the horizon less the time lost to the event, which is the area under its cumulative incidence
(Andersen 2013). For a risk, 1(the event by the horizon) takes the place of the time, and the mean
is the cumulative incidence at the horizon.
"""

from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context, Decimal
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, Mask, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.events import CENSORED, COMPETING, EVENT, FOLLOWED_TO_HORIZON
from itr_dask.notices import Notice
from itr_dask.nuisance.hazards import TimeGrid, baseline_sums, fit_risk, hazards, relative_risks
from itr_dask.problems import InputError, quoted

RIVAL = {EVENT: COMPETING, COMPETING: EVENT}
LEAST_CENSORING_SURVIVAL = 0.02
# Warn if more than this share of rows is at that bound, or an arm has fewer rows at the horizon.
MOST_AT_BOUND, FEWEST_AT_HORIZON = 0.05, 10


def check_horizon(cohort: Cohort, horizon: float) -> None:
    labels, unit, cohort = cohort.info.labels, cohort.info.outcome_unit, cohort.observed()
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
class Payoff:
    """What a follow-up is worth, with higher as better: its time, or minus one for an event."""

    horizon: float
    is_risk: bool = False

    @property
    def without_event(self) -> float:
        return 0.0 if self.is_risk else self.horizon

    def of_event(self, time: Floats) -> Floats:
        return np.full_like(time, -1.0) if self.is_risk else time

    def seen(self, cause: int, unit: float, block: Block) -> Floats:
        """With that cause as the event. Right for the rows that were not censored."""
        ended = block.status == cause
        return np.where(ended, self.of_event(block.outcome * unit), self.without_event)


@dataclass(frozen=True)
class _AtRisk:
    block: Block
    # For each cause: rows by windows.
    risks: dict[int, Floats]


def pseudo_outcomes(cohort: Cohort, payoff: Payoff) -> tuple[Cohort, list[Notice]]:
    """The cohort must have its propensities."""
    observed, unit, horizon = cohort.observed(), cohort.info.outcome_unit, payoff.horizon
    cases = cohort.total(lambda block: np.bincount(block.status, minlength=COMPETING + 1))
    info = cohort.info
    if payoff.is_risk:
        info = replace(info, outcome_unit=-1.0, binary=not cases[CENSORED])
    if not cases[CENSORED]:
        complete = cohort.map(partial(_uncensored, payoff, unit))
        return replace(complete, info=info).standardised(), []
    grid = observed.sample().whole(partial(TimeGrid.of, horizon, unit))
    causes = [EVENT, CENSORED, *([COMPETING] if cases[COMPETING] else [])]
    fits = {cause: fit_risk(observed, grid, cause) for cause in causes}
    rows = cohort.blocks.map(
        lambda b: _AtRisk(b, {cause: relative_risks(fit, grid, b) for cause, fit in fits.items()})
    ).persist()
    baselines = rows.map(partial(_baselines, grid)).total()
    results = rows.map(partial(_transform, payoff, grid, baselines)).persist()
    at_bound = results.map(lambda result: result[1]).total()
    transformed = replace(cohort, blocks=results.map(lambda result: result[0]), info=info)
    return transformed.standardised(), _thin_follow_up(observed, at_bound)


def _uncensored(payoff: Payoff, unit: float, block: Block) -> Block:
    return _with_payoffs(payoff, unit, block, {c: payoff.seen(c, unit, block) for c in RIVAL})


def _with_payoffs(payoff: Payoff, unit: float, block: Block, by_cause: dict[int, Floats]) -> Block:
    known = np.where(
        block.status == CENSORED, np.nan, Payoff(payoff.horizon).seen(EVENT, unit, block)
    )
    lost = payoff.without_event - by_cause.get(COMPETING, np.full(len(block), payoff.without_event))
    outcome = by_cause[EVENT] if payoff.is_risk else by_cause[EVENT] / unit
    return block.having(outcome=outcome, follow_up=np.column_stack([known, lost]))


def _baselines(grid: TimeGrid, rows: _AtRisk) -> Floats:
    by_cause = rows.risks.items()
    return np.array([baseline_sums(grid, cause, rows.block, risks) for cause, risks in by_cause])


def _transform(
    payoff: Payoff, grid: TimeGrid, baselines: Floats, rows: _AtRisk
) -> tuple[Block, int]:
    at_bound = 0
    payoffs: dict[int, Floats] = {
        cause: np.empty(len(rows.block)) for cause in rows.risks if cause != CENSORED
    }
    for part in row_slices(len(rows.block), grid.steps, MATRIX_VALUES):
        block = rows.block[part]
        hazard = {
            cause: hazards(grid, sums, block.arm, risks[part])
            for sums, (cause, risks) in zip(baselines, rows.risks.items(), strict=True)
        }
        uncensored = np.cumprod(1 - hazard.pop(CENSORED), axis=1).clip(LEAST_CENSORING_SURVIVAL)
        at_bound += int((uncensored[:, -1] <= LEAST_CENSORING_SURVIVAL).sum())
        for cause in payoffs:
            expected = expected_payoff(payoff, grid.edges, hazard[cause], hazard.get(RIVAL[cause]))
            seen = payoff.seen(cause, grid.unit, block), block.status != CENSORED
            payoffs[cause][part] = aipcw(expected, uncensored, grid.last_step(block), *seen)
    return _with_payoffs(payoff, grid.unit, rows.block, payoffs), at_bound


def expected_payoff(
    payoff: Payoff, edges: Floats, hazard: Floats, rival: Floats | None = None
) -> Floats:
    """Rows by edges: given survival to that edge. `rival` is the hazard of a competing event."""
    spared, of_event = payoff.without_event, payoff.of_event((edges[:-1] + edges[1:]) / 2)
    expected = np.full((len(edges), len(hazard)), spared)
    for step in reversed(range(len(edges) - 1)):
        later = expected[step + 1]
        expected[step] = later + hazard[:, step] * (of_event[step] - later)
        if rival is not None:
            expected[step] += np.minimum(rival[:, step], 1 - hazard[:, step]) * (spared - later)
    return expected.T


def aipcw(
    expected: Floats, censoring_survival: Floats, last: Integers, seen: Floats, complete: Mask
) -> Floats:
    rows, survived = np.arange(len(last)), np.arange(censoring_survival.shape[1]) < last[:, None]
    revisions = (np.diff(expected, axis=1) / censoring_survival * survived).sum(axis=1)
    final = complete * (seen - expected[rows, last]) / censoring_survival[rows, last]
    return np.asarray(expected[:, 0] + revisions + final)


def _thin_follow_up(cohort: Cohort, at_bound: int) -> list[Notice]:
    labels, reasons = np.array(cohort.info.labels), []
    if len(thin := labels[_at_horizon(cohort) < FEWEST_AT_HORIZON]):
        reasons.append(f"under {FEWEST_AT_HORIZON} rows of arm {quoted(thin)} reach the horizon")
    if at_bound > MOST_AT_BOUND * cohort.count():
        reasons.append(f"{at_bound:,} rows had almost no chance of being followed to the horizon")
    message = f"Follow-up is thin: {'; '.join(reasons)}. An earlier --horizon is safer."
    return [Notice("heavy-censoring", message)] if reasons else []
