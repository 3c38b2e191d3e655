"""Left truncation: patients are seen only if they are still free of the event when they enter.

Each row is weighted by 1 / S(entry | A, X), its chance of lasting that long, and so stands for
those like it who never entered. This assumes that, given the arm and the features, the time of
entry says nothing more about the time of the event (Wang, Ying and Xu 2024).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.follow_up import CENSORED, ENTERED
from itr_dask.nuisance.hazards import RelativeRisks, TimeGrid, baselines, fit_risk, hazards

LEAST_ENTRY_CHANCE = 0.02


@dataclass(frozen=True)
class EntryWeights:
    """The cohort must have its relative risks."""

    grid: TimeGrid
    # For each cause but censoring, its `baseline_sums`.
    sums: dict[int, Floats]

    @staticmethod
    def fit(cohort: Cohort, risks: RelativeRisks) -> "EntryWeights":
        found = cohort.total(partial(baselines, risks.grid, cohort.info.groups))
        sums = dict(zip(risks.fits, found, strict=True))
        return EntryWeights(risks.grid, {c: each for c, each in sums.items() if c != CENSORED})

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).reweighted(lambda block: 1 / entry_chance(block))

    def _added(self, block: Block) -> Block:
        parts = row_slices(len(block), self.grid.steps, MATRIX_VALUES)
        chance = np.concatenate([self._lasting(block[part]) for part in parts])
        chance = chance.clip(LEAST_ENTRY_CHANCE)
        return block.having(follow_up=block.followed.having(entry_chance=chance))

    def _lasting(self, block: Block) -> Floats:
        grid, risks = self.grid, block.followed.risks
        ending = sum(hazards(grid, sums, block.arm, risks[c]) for c, sums in self.sums.items())
        return np.asarray((1 - np.minimum(ending, 1) * unseen_steps(grid, block)).prod(axis=1))


def entry_chance(block: Block) -> Floats:
    assert block.followed.entry_chance is not None
    return block.followed.entry_chance


def unseen_steps(grid: TimeGrid, block: Block) -> Floats:
    """Rows by steps: the part of each that lies before the row's entry."""
    return np.asarray(np.clip(grid.entered(block)[:, None] - np.arange(grid.steps), 0, 1))


def fit_entry_risks(cohort: Cohort, grid: TimeGrid) -> RelativeRisks:
    """The cohort must have its entry weights."""
    return RelativeRisks(grid, {ENTERED: fit_risk(cohort.observed(), grid, ENTERED)})


def first_step_sums(grid: TimeGrid, arms: int, block: Block) -> Floats:
    """Arms by steps: the weight that enters, and how much of that step it still sees."""
    entered, shape = grid.entered(block), (arms, grid.steps)
    cell = np.ravel_multi_index((block.arm, entered.astype(int)), shape)
    weights = (block.weight, block.weight * (1 - entered % 1))
    return np.array([np.bincount(cell, each, np.prod(shape)).reshape(shape) for each in weights])


def under_observation(entering: Floats, first_step: Floats, censoring: Floats) -> Floats:
    """Rows by steps: the chance of having entered and not been censored since, from the hazards of
    both. `first_step` is the part of its first step that a row sees."""
    waiting = np.cumprod(1 - entering, axis=1)
    entrants = -np.diff(waiting, axis=1, prepend=1).T
    chances, followed = np.empty_like(entrants), np.zeros(len(entering))
    for step, new in enumerate(entrants):
        followed = followed * (1 - censoring[:, step])
        chances[step], followed = followed + new * first_step[:, step], followed + new
    return chances.T
