"""Move a condition's edges from the coarse grid to where the rows put them."""

from dataclasses import replace

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.policy.terms.box import Condition
from itr_dask.regression.boxes.grid import BINS, EDGE_COST, Grid, between


def polished(grid: Grid, condition: Condition, loss_if_true: Floats) -> Condition:
    """`loss_if_true` is, for each row, the chi-square that a yes adds to that of a no."""
    place = grid.place[condition.feature]
    by_bin = np.bincount(grid.bins[place], loss_if_true, BINS + 1)
    if grid.categorical[condition.feature]:
        before = condition.holds(np.r_[np.arange(BINS), np.nan])
        return grid.condition(place, np.where(by_bin == 0, before, by_bin < 0))
    if by_bin[BINS]:
        condition = replace(condition, if_missing=bool(by_bin[BINS] < 0))
    order, edges = grid.order(condition.feature), [-np.inf, *condition.edges, np.inf]
    values, losses = grid.column(condition.feature)[order], loss_if_true[order].cumsum()
    for index in range(1, len(edges) - 1):
        low, high = np.searchsorted(values, [edges[index - 1], edges[index + 1]])
        # Each cut is named by the last row below it.
        cuts = low + np.flatnonzero(np.diff(values[low:high]) > 0)
        if not len(cuts):
            continue
        sign = 1 if condition.at_lowest == (index % 2 == 1) else -1
        cut = cuts[_posterior_median(sign * losses[cuts])]
        edges[index] = float(between(values[cut], values[cut + 1]))
        # An interval whose edge gains too little becomes a threshold.
        if len(edges) == 4 and sign * ((0, losses[-1])[index - 1] - losses[cut]) < EDGE_COST:
            at_lowest = condition.at_lowest == (index == 2)
            return replace(condition, edges=(edges[3 - index],), at_lowest=at_lowest)
    return replace(condition, edges=tuple(edges[1:-1]))


def _posterior_median(chi_squares: Floats) -> int:
    """It misplaces fewer rows than the best fit does (Ibragimov and Has'minskii 1981)."""
    mass = np.exp(np.maximum((chi_squares.min() - chi_squares) / 2, -50)).cumsum()
    return int(np.searchsorted(mass, mass[-1] / 2))
