"""Doses that a feature or an index rules out, as where a protocol caps the dose for poor kidneys.

A smooth model of the doses gives them a small chance, but not small enough. So they are found by
counting: among the rows on one side of a value, all but none lie beyond some dose.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, CohortInfo

BINS, MOST_LEVELS = 100, 100
# Of the rows that would be expected there. Below this share, a dose is ruled out.
RARE = 0.03
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class DoseLimit:
    """Models store this."""

    # Among the features and then the density's regressions.
    column: int
    # The upper end of each bin but the last.
    edges: tuple[float, ...]
    # For each bin, and last for a missing value: the first and the last node that are possible.
    nodes: tuple[tuple[int, int], ...]


def node_ranges(limits: Sequence[DoseLimit], nodes: int, x: Floats, margins: Floats) -> Floats:
    """Two columns: each row's first and last possible node."""
    first, last = np.zeros(len(x), np.float32), np.full(len(x), nodes - 1, np.float32)
    columns = [*x.T, *margins.T]
    for limit in limits:
        own = np.array(limit.nodes, np.float32)[_bins(np.array(limit.edges), columns[limit.column])]
        first, last = np.maximum(first, own[:, 0]), np.minimum(last, own[:, 1])
    return np.column_stack([first, last])


def find_limits(info: CohortInfo, block: Block, margins: Floats) -> list[DoseLimit]:
    assert info.doses
    node, nodes, found = info.doses.nearest(block.dose[:, 0]), len(info.doses.nodes), []
    chance = FALSE_ALARM / (BINS * block.x.shape[1])
    levels = [len(feature.levels) for feature in info.schema.features] + [0] * margins.shape[1]
    for index, column in enumerate([*block.x.T, *margins.T]):
        values = column[~np.isnan(column)]
        if levels[index] > MOST_LEVELS or not len(values):
            continue
        if len(edges := np.unique(values)[:-1]) >= BINS:
            edges = np.unique(np.quantile(values, np.arange(1, BINS) / BINS, method="lower"))
        cells = _bins(edges, column) * nodes + node
        counts = np.bincount(cells, minlength=(len(edges) + 2) * nodes).reshape(-1, nodes)
        groups = _groups(len(edges) + 1, is_ordered=not levels[index])
        first, beyond = (_ruled_out(groups, side, chance) for side in (counts, counts[:, ::-1]))
        if first.any() or beyond.any():
            ranges = zip(first.tolist(), (nodes - 1 - beyond).tolist(), strict=True)
            found.append(DoseLimit(index, tuple(edges.tolist()), tuple(ranges)))
    return found


def _bins(edges: Floats, column: Floats) -> Integers:
    return np.where(np.isnan(column), len(edges) + 1, np.searchsorted(edges, column))


def _groups(bins: int, is_ordered: bool) -> Integers:
    """Groups by bins, with the gaps last: each bin alone, and all up to or from each one."""
    up_to = np.tri(bins, dtype=int)
    sides = np.pad(np.vstack([up_to, up_to.T]), ((0, 0), (0, 1)))
    return np.vstack([np.eye(bins + 1, dtype=int), *[sides] * is_ordered])


def _ruled_out(groups: Integers, counts: Integers, chance: float) -> Integers:
    """For each bin, how many of the first nodes."""
    seen = (groups @ counts).cumsum(axis=1)
    expected = np.outer(seen[:, -1], counts.sum(axis=0).cumsum() / counts.sum())
    is_empty = (seen <= RARE * expected) & (stats.poisson.cdf(seen, expected) < chance)
    reach = (is_empty * np.arange(1, counts.shape[1] + 1)).max(axis=1)
    return np.asarray((groups * reach[:, None]).max(axis=0))
