"""The hazards of the event and of censoring, on a grid of times.

Each is a baseline for every arm and step, times a cross-fitted relative risk. The risk may change
between a few windows of time, so hazards need not be proportional.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.hashing import uniform
from itr_dask.cohort.outcome import CENSORED, EVENT, FOLLOWED_TO_HORIZON
from itr_dask.cohort.schema import Feature
from itr_dask.nuisance.models import fit_by_arm, fold_count
from itr_dask.nuisance.regression import CrossFit

STEPS = 120
WINDOWS = 6
# Beyond this many, a share of the pairs of row and window is enough.
MOST_PAIRS = 100_000
FEWEST_CASES = 20


@dataclass(frozen=True)
class Timeline:
    """Step j begins at edge j, where a row may be censored, and then runs to edge j + 1."""

    edges: Floats
    # Block.outcome times this is the time.
    unit: float

    @staticmethod
    def of(horizon: float, unit: float, sample: Block) -> "Timeline":
        times = sample.outcome[sample.status != FOLLOWED_TO_HORIZON] * unit
        inner = np.unique(times[(times > 0) & (times < horizon)])
        if len(inner) >= STEPS:
            inner = np.quantile(times, np.arange(1, STEPS) / STEPS, method="inverted_cdf")
        return Timeline(np.unique([0, *inner, horizon]), unit)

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
        never_began = (cause == EVENT) & (block.status == CENSORED)
        return self.last_step(block) + 1 - never_began, block.status == cause


def fit_risk(cohort: Cohort, timeline: Timeline, cause: int) -> CrossFit | None:
    """None where the cause is too rare to say whom it befalls."""
    if cohort.total(lambda block: int((block.status == cause).sum())) < FEWEST_CASES:
        return None
    share = max(1, MOST_PAIRS / cohort.count()) / WINDOWS
    schema = cohort.facts.schema
    schema = replace(schema, features=(*schema.features, Feature("window", "number", 0.0)))
    pairs = cohort.map(partial(_pairs, timeline, cause, share))
    pairs = replace(pairs, facts=replace(cohort.facts, schema=schema)).persist()
    return fit_by_arm(pairs, fold_count(cohort), logistic=True)


def _in_window(block: Block, window: int) -> Block:
    return block.having(x=np.column_stack([block.x, np.full(len(block), window, np.float32)]))


def _pairs(timeline: Timeline, cause: int, share: float, block: Block) -> Block:
    """A row for each window that a row entered. Its outcome is whether the cause befell it there;
    if it left for another reason, it counts for the part of the window that it saw."""
    exposed, befell = timeline.exposure(cause, block)
    pieces = []
    for window, length in enumerate(np.bincount(timeline.windows)):
        seen = exposed - np.searchsorted(timeline.windows, window)
        here = befell & (seen <= length)
        weight = block.weight * np.where(here, 1, np.minimum(seen / length, 1))
        rows = (seen > 0) & (uniform(block.row * WINDOWS + window, 0) < share)
        pieces.append(_in_window(block.having(outcome=here * 1.0, weight=weight)[rows], window))
    return Block.join(pieces)


def relative_risks(fit: CrossFit | None, timeline: Timeline, block: Block) -> Floats:
    """Rows by windows, under the arm received."""
    windows = range(timeline.windows[-1] + 1)
    if fit is None:
        return np.ones((len(block), len(windows)))
    chances = np.column_stack([block.received(fit.predict(_in_window(block, w))) for w in windows])
    return -np.log1p(-np.clip(chances, 1e-6, 1 - 1e-6))


def baseline_sums(timeline: Timeline, cause: int, block: Block, risks: Floats) -> Floats:
    """Cases, rows at risk and their summed risk: each of them arms by steps."""
    exposed, befell = timeline.exposure(cause, block)
    shape = (block.propensity.shape[1], timeline.steps + 1)
    cell = np.ravel_multi_index((block.arm, exposed), shape)

    def leaving(amount: Floats) -> Floats:
        sums = np.bincount(cell, block.weight * amount, np.prod(shape)).astype(float)
        return sums.reshape(shape)[:, 1:]

    def present(amount: Floats) -> Floats:
        return leaving(amount)[:, ::-1].cumsum(axis=1)[:, ::-1]

    by_window = np.array([present(risk) for risk in risks.T])
    summed_risk = by_window[timeline.windows, :, np.arange(timeline.steps)].T
    return np.array([leaving(befell * 1.0), present(np.ones(len(block))), summed_risk])


def hazards(timeline: Timeline, sums: Floats, arm: Integers, risks: Floats) -> Floats:
    """Rows by steps. Where all rows have one risk, these are Kaplan and Meier's."""
    cases, present, summed_risk = sums
    tiny = np.finfo(float).tiny
    average = np.minimum(cases / np.maximum(present, tiny), 1 - 1e-9)
    per_risk = np.log1p(-average) * present / np.maximum(summed_risk, tiny)
    return np.asarray(-np.expm1(per_risk[arm] * risks[:, timeline.windows]))
