"""Fit the density of the dose, and give each row its indices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.doses import DoseGrid
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.doses.density import DoseDensity
from itr_dask.nuisance.doses.limits import find_limits
from itr_dask.nuisance.doses.tilts import tilted
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import shapes_for

TAIL = 0.2


def with_dose_density(cohort: Cohort, bound: float) -> tuple[Cohort, DoseDensity, list[CrossFit]]:
    """Also the models of the indices. The propensities become those of the bands."""
    info, grid = cohort.info, cohort.info.doses
    assert grid
    nodes = len(grid.nodes)
    marginal = cohort.total(lambda b: np.bincount(grid.nearest(b.dose[:, 0]), b.weight, nodes))
    density = DoseDensity(grid, marginal / marginal.sum(), [], np.zeros((0, nodes)))
    if not info.estimates_propensities:
        return cohort.map(partial(_with_indices, density, [])).persist(), density, []
    fits = _fit_indices(cohort, grid, density.marginal)
    limits = cohort.sample().whole(lambda block: find_limits(info, block, _margins(fits, block)))
    density = replace(density, limits=limits)
    cohort = cohort.map(partial(_with_indices, density, fits)).persist()
    if fits:
        density = cohort.sample(info.size.medium_rows).whole(partial(tilted, density))
    in_band = grid.band(np.array(grid.nodes))[:, None] == np.arange(info.arms)

    def add(block: Block) -> Block:
        parts = row_slices(len(block), nodes, MATRIX_VALUES)
        bands = np.vstack([density.of(block[p]).conditional @ in_band for p in parts])
        return block.having(propensity=bands.clip(bound, 1 - bound))

    return cohort.map(add).persist(), density, fits


def _fit_indices(cohort: Cohort, grid: DoseGrid, marginal: Floats) -> list[CrossFit]:
    """Those that predict anything. The ends only refine the first, so a sample serves them."""
    ranks = (marginal.cumsum() - marginal / 2).clip(1e-3, 1 - 1e-3)
    spec = NuisanceSpec(shapes_for(cohort), np.ones((1, 1)), False, cohort.info.cluster_is_feature)
    first, last = np.flatnonzero(marginal)[[0, -1]]
    ends = [ranks <= max(TAIL, ranks[first]), ranks >= min(1 - TAIL, ranks[last])]
    jobs = [(cohort, spec, special.ndtri(ranks))]
    jobs += [(cohort.for_trials(), replace(spec, logistic=True), end * 1.0) for end in ends]
    fits = (
        cross_fit(rows.map(partial(_node_as_outcome, grid, target)), own)
        for rows, own, target in jobs
    )
    return [fit for fit in fits if fit.slopes.any()]


def _node_as_outcome(grid: DoseGrid, by_node: Floats, block: Block) -> Block:
    return block.having(outcome=by_node[grid.nearest(block.dose[:, 0])])


def _margins(fits: Sequence[CrossFit], block: Block) -> Floats:
    margins = [fit.intercepts + fit.layers(block) @ fit.slopes for fit in fits]
    return np.hstack([np.empty((len(block), 0)), *margins])


def _with_indices(density: DoseDensity, fits: Sequence[CrossFit], block: Block) -> Block:
    indices = _margins(fits, block).astype(np.float32)
    return block.having(dose_indices=indices, possible_doses=density.possible(block.x, indices))
