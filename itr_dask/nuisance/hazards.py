"""Discrete-time, cause-specific hazards: of the event, of a competing event and of censoring.

  hazard(t | a, x) = 1 - exp(-baseline(a, t) · risk(a, x, window of t))

The baseline is after Breslow (1974), and the relative risk is cross-fitted. The risk may change
between a few windows of time, so hazards need not be proportional.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, Feature, uniform
from itr_dask.cohort.events import CENSORED, FOLLOWED_TO_HORIZON
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.outcome import fit_by_arm

STEPS = 120
WINDOWS = 6
FEWEST_CASES = 20


@dataclass(frozen=True)
class TimeGrid:
    """Step j begins at edge j, where a row may be censored, and then runs to edge j + 1."""

    edges: Floats
    # Block.outcome times this is the time.
    unit: float

    @staticmethod
    def of(horizon: float, unit: float, sample: Block) -> "TimeGrid":
        times = sample.outcome[sample.status != FOLLOWED_TO_HORIZON] * unit
        inner = np.unique(times[(times > 0) & (times < horizon)])
        if len(inner) >= STEPS:
            inner = np.quantile(times, np.arange(1, STEPS) / STEPS, method="inverted_cdf")
        return TimeGrid(np.unique([0, *inner, horizon]), unit)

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
        time, edges = block.outcome * self.unit, self.edges
        of_event = np.searchsorted(edges[1:-1], time)
        of_censoring = np.searchsorted((edges[1:-1] + edges[:-2]) / 2, time)
        return np.where(block.status == CENSORED, of_censoring, of_event)

    def exposure(self, cause: int, block: Block) -> tuple[Integers, Mask]:
        """How many steps each row was at risk of the cause, and whether it then befell the row."""
        never_began = (cause != CENSORED) & (block.status == CENSORED)
        return self.last_step(block) + 1 - never_began, block.status == cause


def fit_risk(cohort: Cohort, grid: TimeGrid, cause: int) -> CrossFit | None:
    """None where the cause is too rare to say whom it befalls."""
    if cohort.total(lambda block: int((block.status == cause).sum())) < FEWEST_CASES:
        return None
    schema, size = cohort.info.schema, cohort.info.size
    # Of a large cohort, a share of the pairs of row and window is enough.
    share = max(1, size.sample_rows / cohort.count()) / WINDOWS
    schema = replace(schema, features=(*schema.features, Feature("window", "number", 0.0)))
    pairs = cohort.map(partial(_pairs, grid, cause, share))
    pairs = replace(pairs, info=replace(cohort.info, schema=schema)).persist()
    return fit_by_arm(pairs, logistic=True)


def _in_window(block: Block, window: int) -> Block:
    return block.having(x=np.column_stack([block.x, np.full(len(block), window, np.float32)]))


def _pairs(grid: TimeGrid, cause: int, share: float, block: Block) -> Block:
    """A row for each window that a row entered. Its outcome is whether the cause befell it there;
    if it left for another reason, it counts for the part of the window that it saw."""
    exposed, befell = grid.exposure(cause, block)
    pieces = []
    for window, length in enumerate(np.bincount(grid.windows)):
        seen = exposed - np.searchsorted(grid.windows, window)
        here = befell & (seen <= length)
        weight = block.weight * np.where(here, 1, np.minimum(seen / length, 1))
        rows = (seen > 0) & (uniform(block.row * WINDOWS + window, 0) < share)
        pieces.append(_in_window(block.having(outcome=here * 1.0, weight=weight)[rows], window))
    return Block.join(pieces)


def relative_risks(fit: CrossFit | None, grid: TimeGrid, block: Block) -> Floats:
    """Rows by windows, under the arm received."""
    windows = range(grid.windows[-1] + 1)
    if fit is None:
        return np.ones((len(block), len(windows)))
    probabilities = np.column_stack(
        [block.received(fit.predict(_in_window(block, w))) for w in windows]
    )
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
