"""A dosing rule that may use only some columns, V, while others confound.

Weights of P(dose | V) / P(dose | all columns) make a cohort in which the dose depends on V alone,
as in a marginal structural model. The usual fit to that cohort estimates E(Y(dose) | V). A baseline
from all the columns is first taken off the outcome, which removes most of what they would confound
if the weights were off, and much noise.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, row_slices
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.cohort.block import FULL
from itr_dask.details.kept_models import stacked_margins
from itr_dask.methods.dosing.r_learner import Response
from itr_dask.methods.dosing.shrinkage import fit_shrunk
from itr_dask.nuisance import DoseIndexModel, DoseModel
from itr_dask.policy import DoseAdvice, DosePolicy
from itr_dask.policy.doses.density import DoseDensity


@dataclass(frozen=True)
class VisibleDoseRules:
    final: DosePolicy
    # For each fold, the rule that was fitted without it.
    folds: list[Fold]
    tested: list[DosePolicy]

    @staticmethod
    def fit(
        cohort: Cohort, wide: DoseModel, response: Response, folds: list[Fold]
    ) -> "VisibleDoseRules":
        """`wide` and `response` are models on all the columns."""
        indices = DoseIndexModel.fit(cohort.narrowed(), wide.density.grid)
        density = DoseModel.fit(indices.apply(cohort.narrowed()), indices, wide.bound).density
        reweigh = partial(_reweighed, wide.density, response, indices, density, cohort.info.visible)
        rows = cohort.observed(weighted=True).map(reweigh).narrowed().persist()
        responses = fit_shrunk(rows.with_outcome_info(binary=False), density, folds)
        margins = stacked_margins(indices.fits)
        final, *tested = (DosePolicy(each.surface, margins, density) for each in responses)
        return VisibleDoseRules(final, folds, tested)

    def apply(self, cohort: Cohort) -> Cohort:
        """The advice that the rows have, from all the columns, becomes the rival."""
        return cohort.map(partial(self._advised, cohort.info.visible)).persist()

    def _advised(self, visible: int, block: Block) -> Block:
        x, doses = block.x[:, :visible], np.empty(len(block))
        for index, policy in enumerate(self.tested):
            own = block.unit % len(self.folds) == index
            doses[own] = policy.doses(x[own])
        parts = row_slices(len(x), len(self.final.density.marginal), MATRIX_VALUES)
        offer = np.vstack([self.final.offer(x[rows]).allowed for rows in parts])
        return block.having(
            advice=DoseAdvice(doses, offer), rivals=block.rivals | {FULL: block.advice}
        )


def _reweighed(
    wide: DoseDensity,
    response: Response,
    indices: DoseIndexModel,
    density: DoseDensity,
    visible: int,
    block: Block,
) -> Block:
    narrow = indices.added(block.with_stage(x=block.x[:, :visible]))
    ratio, baseline = np.empty((2, len(block)))
    for rows in row_slices(len(block), len(wide.marginal), MATRIX_VALUES):
        full, own = block.dose[rows].chances(wide), narrow.dose[rows].chances(density)
        node = wide.grid.nearest(block.dose.taken[rows])
        ratio[rows] = (own.floored / full.floored.clip(1e-12))[np.arange(len(node)), node]
        baseline[rows] = (own.conditional * response.predict(block.x[rows], full)).sum(axis=1)
    return narrow.having(weight=block.weight * ratio).with_outcome(value=block.y - baseline)
