"""Fit the density of the dose, and give each row its indices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.doses.limits import find_limits
from itr_dask.nuisance.doses.tilts import tilted
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.policy.doses.density import DoseDensity
from itr_dask.policy.doses.grid import DoseGrid
from itr_dask.regression import shapes_for

TAIL = 0.2


@dataclass(frozen=True)
class DoseIndexModel:
    """The regressions through which the features count."""

    fits: list[CrossFit]
    # With its limits, but not yet tilted by the indices.
    density: DoseDensity

    @staticmethod
    def fit(cohort: Cohort, grid: DoseGrid) -> "DoseIndexModel":
        info, nodes = cohort.info, len(grid.nodes)
        marginal = cohort.total(lambda b: np.bincount(grid.nearest(b.dose.taken), b.weight, nodes))
        density = DoseDensity(grid, marginal / marginal.sum(), [], np.zeros((0, nodes)))
        if not info.estimates_propensities:
            return DoseIndexModel([], density)
        fits = _fit_indices(cohort.all_informative(), grid, density.marginal)
        limits = cohort.sample().whole(lambda b: find_limits(info, grid, b, _margins(fits, b)))
        return DoseIndexModel(fits, replace(density, limits=limits))

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self.added).persist()

    def added(self, block: Block) -> Block:
        indices = self.density.limited(block.x, _margins(self.fits, block).astype(np.float32))
        return block.with_stage(action=block.dose.having(indices=indices))


@dataclass(frozen=True)
class DoseModel:
    """It gives the bands their propensities, unless those are known."""

    density: DoseDensity
    # Where they are clipped.
    bound: float

    @staticmethod
    def fit(cohort: Cohort, indices: DoseIndexModel, bound: float) -> "DoseModel":
        if not indices.fits:
            return DoseModel(indices.density, bound)
        sample = cohort.sample(cohort.info.effort.medium_rows)
        return DoseModel(sample.whole(partial(tilted, indices.density)), bound)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).persist() if cohort.info.estimates_propensities else cohort

    def _added(self, block: Block) -> Block:
        density, grid = self.density, self.density.grid
        in_band = grid.band(np.array(grid.nodes))[:, None] == np.arange(len(grid.bands.labels))
        parts = row_slices(len(block), len(grid.nodes), MATRIX_VALUES)
        bands = np.vstack([block.dose[p].chances(density).conditional @ in_band for p in parts])
        return block.with_stage(propensity=bands.clip(self.bound, 1 - self.bound))


def _fit_indices(cohort: Cohort, grid: DoseGrid, marginal: Floats) -> list[CrossFit]:
    """Those that predict anything. The ends only refine the first, so a sample serves them."""
    ranks = (marginal.cumsum() - marginal / 2).clip(1e-3, 1 - 1e-3)
    shapes = shapes_for(cohort.examples())
    spec = NuisanceSpec(shapes, np.ones((1, 1)), False, cohort.info.cluster_is_feature)
    first, last = np.flatnonzero(marginal)[[0, -1]]
    ends = [ranks <= max(TAIL, ranks[first]), ranks >= min(1 - TAIL, ranks[last])]
    jobs = [(cohort, spec, special.ndtri(ranks))]
    jobs += [(cohort.for_trials(), replace(spec, logistic=True), end * 1.0) for end in ends]
    fits = (
        cross_fit(rows.examples(partial(_by_node, grid, target)), own) for rows, own, target in jobs
    )
    return [fit for fit in fits if fit.slopes.any()]


def _by_node(grid: DoseGrid, targets: Floats, block: Block) -> Examples:
    return block.examples(targets[grid.nearest(block.dose.taken)])


def _margins(fits: Sequence[CrossFit], block: Block) -> Floats:
    margins = [fit.intercepts + fit.layers(block.outcome_examples()) @ fit.slopes for fit in fits]
    return np.hstack([np.empty((len(block), 0)), *margins])
