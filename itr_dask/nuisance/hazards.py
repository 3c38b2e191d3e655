"""Discrete-time, cause-specific hazards: of the event, of a competing event and of censoring.

  hazard(t | a, x) = 1 - exp(-baseline(a, t) · risk(a, x, window of t))

The baseline is after Breslow (1974), and the relative risk is cross-fitted. The risk may change
between a few windows of time, so hazards need not be proportional.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, Dataset
from itr_dask.cohort.follow_up import CENSORED, COMPETING, EVENT, FOLLOWED_TO_HORIZON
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
    def of(horizon: float, sample: Block) -> "TimeGrid":
        times = sample.followed.time[sample.followed.status != FOLLOWED_TO_HORIZON]
        inner = np.unique(times[(times > 0) & (times < horizon)])
        if len(inner) >= STEPS:
            inner = np.quantile(times, np.arange(1, STEPS) / STEPS, method="inverted_cdf")
        return TimeGrid(np.unique([0, *inner, horizon]))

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
        never_began = (cause != CENSORED) & (block.followed.status == CENSORED)
        return self.last_step(block) + 1 - never_began, block.followed.status == cause


@dataclass(frozen=True)
class RelativeRisks:
    grid: TimeGrid
    # For each cause that occurs. None where it is too rare to say whom it befalls.
    fits: dict[int, CrossFit | None]

    @staticmethod
    def fit(cohort: Cohort, horizon: float) -> "RelativeRisks":
        observed = cohort.observed()
        cases = observed.total(lambda b: np.bincount(b.followed.status, minlength=COMPETING + 1))
        grid = observed.sample().whole(partial(TimeGrid.of, horizon))
        causes = [EVENT, CENSORED, *([COMPETING] if cases[COMPETING] else [])]
        fits = {
            c: _fit_risk(observed, grid, c) if cases[c] >= FEWEST_CASES else None for c in causes
        }
        return RelativeRisks(grid, fits)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).persist()

    def _added(self, block: Block) -> Block:
        risks = {cause: _risks(fit, self.grid, block) for cause, fit in self.fits.items()}
        return block.having(follow_up=block.followed.having(risks=risks))


def _fit_risk(cohort: Cohort, grid: TimeGrid, cause: int) -> CrossFit:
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
    pieces = []
    for window, length in enumerate(np.bincount(grid.windows)):
        seen = exposed - np.searchsorted(grid.windows, window)
        here = befell & (seen <= length)
        weight = block.weight * np.where(here, 1, np.minimum(seen / length, 1))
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


def baseline_sums(grid: TimeGrid, cause: int, block: Block, risks: Floats) -> Floats:
    """Cases, rows at risk and their summed risk: each of them arms by steps."""
    exposed, befell = grid.exposure(cause, block)
    shape = (block.propensity.shape[1], grid.steps + 1)
    cell = np.ravel_multi_index((block.arm, exposed), shape)

    def leaving(amount: Floats) -> Floats:
        sums = np.bincount(cell, block.weight * block.response * amount, np.prod(shape)).astype(
            float
        )
        return sums.reshape(shape)[:, 1:]

    def present(amount: Floats) -> Floats:
        return leaving(amount)[:, ::-1].cumsum(axis=1)[:, ::-1]

    by_window = np.array([present(risk) for risk in risks.T])
    summed_risk = by_window[grid.windows, :, np.arange(grid.steps)].T
    return np.array([leaving(befell * 1.0), present(np.ones(len(block))), summed_risk])


def hazards(grid: TimeGrid, sums: Floats, arm: Integers, risks: Floats) -> Floats:
    """Rows by steps. Where all rows have one risk, these are Kaplan and Meier's."""
    cases, present, summed_risk = sums
    tiny = np.finfo(float).tiny
    average = np.minimum(cases / np.maximum(present, tiny), 1 - 1e-9)
    per_risk = np.log1p(-average) * present / np.maximum(summed_risk, tiny)
    return np.asarray(-np.expm1(per_risk[arm] * risks[:, grid.windows]))
