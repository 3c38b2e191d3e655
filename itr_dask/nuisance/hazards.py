"""Discrete-time, cause-specific hazards: of the event, of a competing event and of censoring.

  hazard(t | a, x) = 1 - exp(-baseline(a, t) · risk(a, x, window of t))

The baseline is after Breslow (1974), and the relative risk is cross-fitted. The risk may change
between a few windows of time, so hazards need not be proportional. A row that enters late is at
risk from then on, and for the rest of the step in which it enters.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, Dataset
from itr_dask.cohort.follow_up import CENSORED, COMPETING, ENTERED, EVENT, FOLLOWED_TO_HORIZON
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.outcome import fit_by_group
from itr_dask.policy import Feature
from itr_dask.values.hashing import uniform

STEPS = 120
WINDOWS = 6
FEWEST_CASES = 20


@dataclass(frozen=True)
class TimeGrid:
    """Step j begins at edge j, where a row may be censored, and then runs to edge j + 1."""

    edges: Floats

    @staticmethod
    def of(start: float, horizon: float, sample: Block) -> "TimeGrid":
        followed = sample.followed
        start = start if followed.entry is None else float(followed.entry.min())
        times = followed.time[followed.status != FOLLOWED_TO_HORIZON]
        inner = np.unique(times[(times > start) & (times < horizon)])
        if len(inner) >= STEPS:
            inner = np.quantile(times, np.arange(1, STEPS) / STEPS, method="inverted_cdf")
        return TimeGrid(np.unique([start, *inner, horizon]))

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @property
    def windows(self) -> Integers:
        """The window of each step."""
        return np.arange(self.steps) * min(WINDOWS, self.steps) // self.steps

    def last_step(self, block: Block) -> Integers:
        """A censored row goes to the nearest edge, so that within a step it counts as often
        before the events as after them. At a true tie, the event comes first."""
        time, edges = block.followed.time, self.edges
        of_event = np.searchsorted(edges[1:-1], time)
        of_censoring = np.searchsorted((edges[1:-1] + edges[:-2]) / 2, time)
        return np.where(block.followed.status == CENSORED, of_censoring, of_event)

    def exposure(self, cause: int, block: Block) -> tuple[Integers, Mask]:
        """How many steps each row was at risk of the cause, and whether it then befell the row."""
        if cause == ENTERED:
            return self.entered(block).astype(int) + 1, np.ones(len(block), dtype=bool)
        never_began = (cause != CENSORED) & (block.followed.status == CENSORED)
        return self.last_step(block) + 1 - never_began, block.followed.status == cause

    def entered(self, block: Block) -> Floats:
        """In steps, with their fractions."""
        if (entry := block.followed.entry) is None:
            return np.zeros(len(block))
        return np.interp(entry, self.edges, np.arange(self.steps + 1))

    def missed(self, cause: int, block: Block) -> Floats:
        """How many of the steps of `exposure` lie before the row's entry."""
        entered = self.entered(block) * (cause != ENTERED)
        steps = np.ceil(entered) if cause == CENSORED else entered
        return np.minimum(steps, self.exposure(cause, block)[0])


@dataclass(frozen=True)
class RelativeRisks:
    grid: TimeGrid
    # For each cause that occurs. None where it is too rare to say whom it befalls.
    fits: dict[int, CrossFit | None]

    @staticmethod
    def fit(cohort: Cohort, start: float, horizon: float) -> "RelativeRisks":
        observed = cohort.observed()
        cases = observed.total(lambda b: np.bincount(b.followed.status, minlength=COMPETING + 1))
        grid = observed.sample().whole(partial(TimeGrid.of, start, horizon))
        causes = [EVENT, CENSORED, *([COMPETING] if cases[COMPETING] else [])]
        fits = {
            c: fit_risk(observed, grid, c) if cases[c] >= FEWEST_CASES else None for c in causes
        }
        return RelativeRisks(grid, fits)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).persist()

    def _added(self, block: Block) -> Block:
        risks = {cause: _risks(fit, self.grid, block) for cause, fit in self.fits.items()}
        return block.having(follow_up=block.followed.having(risks=block.followed.risks | risks))


def fit_risk(cohort: Cohort, grid: TimeGrid, cause: int) -> CrossFit:
    # Of a large cohort, a share of the pairs of row and window is enough.
    info = cohort.info
    share = max(1, info.effort.sample_rows / cohort.count()) / WINDOWS
    setting = replace(info.setting, features=(*info.features, Feature("window", "number", 0.0)))
    pairs = cohort.blocks.map(partial(_pairs, grid, cause, share)).persist()
    return fit_by_group(Dataset(pairs, setting, cohort.fits_in_task), info, logistic=True)


def _in_window(rows: Examples, window: int) -> Examples:
    return rows.having(x=np.column_stack([rows.x, np.full(len(rows), window, np.float32)]))


def _pairs(grid: TimeGrid, cause: int, share: float, block: Block) -> Examples:
    """One for each window that a row entered. Its target is whether the cause befell it there;
    if it left for another reason, it counts for the part of the window that it saw."""
    exposed, befell = grid.exposure(cause, block)
    missed, pieces = grid.missed(cause, block), []
    for window, length in enumerate(np.bincount(grid.windows)):
        first = np.searchsorted(grid.windows, window)
        seen = np.minimum(exposed - first, length) - np.maximum(missed - first, 0)
        here = befell & (exposed - first <= length)
        weight = block.weight * np.where(here, 1, seen / length)
        rows = (seen > 0) & (uniform(block.row * WINDOWS + window, 0) < share)
        pieces.append(_in_window(block.examples(here * 1.0, weight)[rows], window))
    return Examples.join(pieces)


def _risks(fit: CrossFit | None, grid: TimeGrid, block: Block) -> Floats:
    """Rows by windows, under the arm received."""
    windows, rows = range(grid.windows[-1] + 1), block.outcome_examples()
    if fit is None:
        return np.ones((len(block), len(windows)))
    probabilities = np.column_stack([rows.own(fit.predict(_in_window(rows, w))) for w in windows])
    return -np.log1p(-np.clip(probabilities, 1e-6, 1 - 1e-6))


def baselines(grid: TimeGrid, arms: int, block: Block) -> Floats:
    """For each cause whose relative risks the block has, its `baseline_sums`."""
    by_cause = block.followed.risks.items()
    return np.array([baseline_sums(grid, arms, cause, block, risks) for cause, risks in by_cause])


def baseline_sums(grid: TimeGrid, arms: int, cause: int, block: Block, risks: Floats) -> Floats:
    """Cases, rows at risk and their summed risk: each of them arms by steps."""
    (exposed, befell), missed = grid.exposure(cause, block), grid.missed(cause, block)
    shape, weight = (arms, grid.steps + 2), block.weight * block.response
    if cause != ENTERED and block.followed.entry_chance is not None:
        # Whoever is at risk is seen, so the weights for those who never entered are undone.
        weight = weight * block.followed.entry_chance

    def leaving(steps: Integers, amount: Floats) -> Floats:
        cell = np.ravel_multi_index((block.arm, steps), shape)
        return (
            np.bincount(cell, weight * amount, np.prod(shape)).astype(float).reshape(shape)[:, 1:]
        )

    def present(amount: Floats) -> Floats:
        left = leaving(exposed, amount)
        if missed.any():
            whole, part = missed.astype(int), missed % 1
            left -= leaving(whole, amount * (1 - part)) + leaving(whole + 1, amount * part)
        return left[:, ::-1].cumsum(axis=1)[:, :0:-1].clip(0)

    by_window = np.array([present(risk) for risk in risks.T])
    summed_risk = by_window[grid.windows, :, np.arange(grid.steps)].T
    cases = leaving(exposed, 1.0 * (befell & (exposed > missed)))[:, :-1]
    return np.array([cases, present(np.ones(len(block))), summed_risk])


def hazards(grid: TimeGrid, sums: Floats, arm: Integers, risks: Floats) -> Floats:
    """Rows by steps. Where all rows have one risk, these are Kaplan and Meier's."""
    cases, present, summed_risk = sums
    tiny = np.finfo(float).tiny
    average = np.minimum(cases / np.maximum(present, tiny), 1 - 1e-9)
    per_risk = np.log1p(-average) * present / np.maximum(summed_risk, tiny)
    return np.asarray(-np.expm1(per_risk[arm] * risks[:, grid.windows]))
