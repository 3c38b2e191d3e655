"""Doses that a feature or an index rules out, as where a protocol caps the dose for poor kidneys.

A smooth model of the doses gives them a small chance, but not small enough. So they are found by
counting: among the rows of one level, or on one side of a value, all but none lie in some stretch
of the doses.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from itr_dask.arrays import Floats, Integers, Mask, Packed
from itr_dask.cohort import Block, CohortInfo

BINS, MOST_LEVELS = 100, 100
# Of the rows that would be expected there. Below this share, a dose is ruled out.
RARE = 0.03
# The stretches overlap so much that they count as only this many tests.
FALSE_ALARM, STRETCHES = 0.05, 100


@dataclass(frozen=True)
class DoseLimit:
    """Models store this."""

    # Among the features and then the density's regressions.
    column: int
    # The upper end of each bin but the last.
    edges: tuple[float, ...]
    # For each bin, and last for a missing value: a bit for each node that is possible, in hex.
    possible: tuple[str, ...]


def possible_nodes(limits: Sequence[DoseLimit], nodes: int, x: Floats, margins: Floats) -> Packed:
    possible = np.tile(np.packbits(np.ones(nodes, dtype=bool)), (len(x), 1))
    columns = [*x.T, *margins.T]
    for limit in limits:
        table = np.array([list(bytes.fromhex(each)) for each in limit.possible], np.uint8)
        possible &= table[_bins(np.array(limit.edges), columns[limit.column])]
    return possible


def find_limits(info: CohortInfo, block: Block, margins: Floats) -> list[DoseLimit]:
    assert info.doses
    node, nodes, found = info.doses.nearest(block.dose[:, 0]), len(info.doses.nodes), []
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
        chance = FALSE_ALARM / (STRETCHES * len(counts) * len(levels))
        if (ruled_out := _ruled_out(groups, counts, chance)).any():
            possible = (np.packbits(~each).tobytes().hex() for each in ruled_out)
            found.append(DoseLimit(index, tuple(edges.tolist()), tuple(possible)))
    return found


def _bins(edges: Floats, column: Floats) -> Integers:
    return np.where(np.isnan(column), len(edges) + 1, np.searchsorted(edges, column))


def _groups(bins: int, is_ordered: bool) -> Floats:
    """Groups by bins, with the gaps last: each bin alone, and all up to or from each one."""
    sides = np.pad(np.vstack([np.tri(bins), np.tri(bins).T]), ((0, 0), (0, 1)))
    return np.vstack([np.eye(bins + 1), *[sides] * is_ordered])


def _ruled_out(groups: Floats, counts: Integers, chance: float) -> Mask:
    """Bins by nodes."""
    nodes = np.arange(counts.shape[1])
    first, last = np.triu_indices(len(nodes))
    below = np.pad((groups @ counts).cumsum(axis=1), ((0, 0), (1, 0))).astype(np.float32)
    overall = np.r_[0, counts.sum(axis=0).cumsum()] / counts.sum()
    seen, share = below[:, last + 1] - below[:, first], overall[last + 1] - overall[first]
    expected = below[:, -1:] * share.astype(np.float32)
    group, stretch = np.nonzero((seen <= RARE * expected) & (expected >= 4))
    chances = special.bdtr(seen[group, stretch], below[group, -1].astype(int), share[stretch])
    group, stretch = group[chances < chance], stretch[chances < chance]
    # Each empty stretch opens at its first node, and closes after its last.
    changes = np.zeros((len(groups), len(nodes) + 1))
    np.add.at(changes, (group, first[stretch]), 1)
    np.add.at(changes, (group, last[stretch] + 1), -1)
    return np.asarray(groups.T @ changes.cumsum(axis=1)[:, :-1] > 0)
