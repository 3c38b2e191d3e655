"""What the gate needs to know of a treatment, so that it treats arms and doses alike.

A *choice* is an arm's number, or a dose. An old one is in the terms of the current version.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, row_slices
from itr_dask.cohort import Block, CohortInfo
from itr_dask.evaluation import DoseAipw, aipw_scores, under_rule
from itr_dask.methods import best_arm

Chosen = Floats | Integers
# In the grid's positions, which run from 0 to 1. Two doses that are closer count as the same.
SAME_DOSE = 0.1


def chosen(info: CohortInfo, output: Floats) -> Chosen:
    """From what a rule puts out, as in Block.cate."""
    return output[:, 0] if info.doses else best_arm(output).astype(np.int8)


def received(info: CohortInfo, block: Block) -> Chosen:
    """A dose is rounded to a node, so that a record does not give it away."""
    grid = info.doses
    return np.take(grid.nodes, grid.nearest(block.dose[:, 0])) if grid else block.arm


@dataclass(frozen=True)
class ArmChoices:
    # The challenger's number for each of the incumbent's arms.
    position: Integers
    noun = "arm"

    def same(self, old: Chosen, new: Chosen) -> Mask:
        return np.asarray(self.position[old.astype(int)] == new)

    def group(self, old: Chosen) -> Integers:
        return old.astype(int)

    def gains(self, block: Block) -> Floats:
        """One column: of Block.cate over the old choice, which is in Block.known_cate."""
        scores, old = aipw_scores(block), self.position[block.known_cate.astype(int)]
        return under_rule(block, scores) - np.take_along_axis(scores, old, 1)


@dataclass(frozen=True)
class DoseChoices:
    aipw: DoseAipw
    noun = "dose"

    def same(self, old: Chosen, new: Chosen) -> Mask:
        before, after = (self.aipw.grid.position(each.astype(float)) for each in (old, new))
        return np.asarray((np.abs(after - before) <= SAME_DOSE) | np.isnan(old) & np.isnan(new))

    def group(self, old: Chosen) -> Integers:
        return self.aipw.grid.band(old.astype(float))

    def gains(self, block: Block) -> Floats:
        """By the smoothed scores: the others would favour the rule that shares their model. A
        second column is 1 where the data cannot judge the old dose."""
        return np.vstack([self._gains(block[rows]) for rows in row_slices(*block.by_dose.shape)])

    def _gains(self, block: Block) -> Floats:
        aipw, old = self.aipw, block.known_cate
        scores = aipw.scores(block, aipw.density.of(block))
        values = aipw.under(np.hstack([block.cate, old]), scores.smoothed, scores.observed)
        return np.hstack([values[:, :1] - values[:, 1:], ~aipw.is_estimable(old, scores)])


Choices = ArmChoices | DoseChoices
