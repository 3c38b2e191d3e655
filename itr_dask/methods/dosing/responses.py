"""Dose-responses that were each fitted without a fold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Mask, row_slices
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.cohort.info import OutcomeFindings
from itr_dask.methods.dosing.r_learner import Response, fit_responses
from itr_dask.policy import DoseAdvice
from itr_dask.policy.doses.density import DoseChances, DoseDensity


@dataclass(frozen=True)
class HeldOutResponses:
    """Each is the outcome model for its fold's rows. If one fold is held out, its model serves the
    checks on all rows."""

    density: DoseDensity
    folds: list[Fold]
    responses: list[Response]
    # Whether their best doses are the rule that those rows test.
    advises: bool

    @staticmethod
    def fit(cohort: Cohort, density: DoseDensity, folds: list[Fold]) -> "HeldOutResponses":
        return HeldOutResponses(density, folds, fit_responses(cohort, density, [*folds]), False)

    def apply(self, cohort: Cohort) -> Cohort:
        findings = OutcomeFindings(*self.responses[0].leading_features())
        return cohort.map(self._with_outcomes).persist().with_outcome_info(model=findings)

    def tested(self, cohort: Cohort) -> Cohort:
        """Without their features. The curves take much memory, so they are made in each pass."""
        rows = cohort.where(self.folds[0].holds) if len(self.folds) == 1 else cohort
        return rows.map(self._with_curves).map(Block.without_features)

    def _with_curves(self, block: Block) -> Block:
        curves = np.vstack([curves for _, _, curves in self._parts(block)])
        return block.with_stage(action=block.dose.having(curves=curves))

    def _with_outcomes(self, block: Block) -> Block:
        outcomes, doses = [], []
        for rows, chances, curves in self._parts(block):
            outcomes.append(self._by_band(rows, chances, curves))
            doses += [self._best(rows, chances)] if self.advises else []
        advised = block.having(advice=DoseAdvice(np.concatenate(doses))) if doses else block
        return advised.with_outcome(expected=np.vstack(outcomes))

    def _owners(self, block: Block) -> list[tuple[Response, Mask]]:
        """Each response, and the rows that it serves."""
        owner = block.unit % len(self.folds)
        return [(response, owner == index) for index, response in enumerate(self.responses)]

    def _parts(self, block: Block) -> Iterator[tuple[Block, DoseChances, Floats]]:
        for part in row_slices(len(block), len(self.density.marginal), MATRIX_VALUES):
            rows = block[part]
            chances = rows.dose.chances(self.density)
            curves = np.empty(chances.conditional.shape)
            for response, own in self._owners(rows):
                curves[own] = response.predict(rows.x[own], chances[own])
            yield rows, chances, curves

    def _best(self, block: Block, chances: DoseChances) -> Floats:
        doses = np.full(len(block), np.nan)
        for response, own in self._owners(block):
            doses[own] = response.surface.best(block.x[own], chances[own])
        return doses

    def _by_band(self, block: Block, chances: DoseChances, curves: Floats) -> Floats:
        """A row's own band has the outcome at its very dose, so that the residual is exact."""
        grid, bands = self.density.grid, np.arange(block.propensity.shape[1])
        weights = chances.floored
        in_band = (grid.band(np.array(grid.nodes))[:, None] == bands) * 1.0
        outcomes = (weights * curves) @ in_band / (weights @ in_band)
        own = grid.at(block.dose.taken[:, None], curves)[:, 0]
        outcomes[np.arange(len(block)), block.group] = own
        return np.asarray(outcomes)
