"""Find the doses that a feature or an index rules out.

A smooth model of the doses gives them a small chance, but not small enough. So they are found by
counting: among the rows of one level, or on one side of a value, all but none lie in some stretch
of the doses. A rare level has too few rows for that, and so keeps to the range that its rows got.
"""

import numpy as np
from scipy import special

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Setting
from itr_dask.policy.doses.grid import DoseGrid
from itr_dask.policy.doses.limits import RARE, DoseLimit, limit_bins
from itr_dask.policy.schema import MOST_PLAIN_LEVELS

BINS, MOST_LEVELS = 100, 100
# The stretches overlap so much that they count as only this many tests.
FALSE_ALARM, STRETCHES = 0.05, 100
# A level is rare below both. Among many levels most are, so their doses must also stand out, by
# this many standard errors of a rank test.
RARE_ROWS, RARE_SHARE, STANDS_OUT = 100, 0.05, 2.0


def find_limits(info: Setting, grid: DoseGrid, block: Block, margins: Floats) -> list[DoseLimit]:
    node, nodes, found = grid.nearest(block.dose.taken), len(grid.nodes), []
    levels = [len(feature.levels) for feature in info.features] + [0] * margins.shape[1]
    for index, column in enumerate([*block.x.T, *margins.T]):
        values = column[~np.isnan(column)]
        if not len(values):
            continue
        edges = np.unique(values)[:-1]
        has_levels = bool(levels[index]) or len(edges) < MOST_PLAIN_LEVELS
        if len(edges) >= BINS and not has_levels:
            edges = np.unique(np.quantile(values, np.arange(1, BINS) / BINS, method="lower"))
        cells = limit_bins(edges, column) * nodes + node
        counts = np.bincount(cells, minlength=(len(edges) + 2) * nodes).reshape(-1, nodes)
        # An index may have a few values too, but new rows fall between them.
        ruled_out = _beyond_rare_levels(counts) & has_levels & (index < block.x.shape[1])
        if levels[index] <= MOST_LEVELS:
            groups = _groups(len(edges) + 1, is_ordered=not levels[index])
            chance = FALSE_ALARM / (STRETCHES * len(counts) * len(levels))
            ruled_out |= _ruled_out(groups, counts, chance)
        if ruled_out.any():
            possible = (np.packbits(~each).tobytes().hex() for each in ruled_out)
            found.append(DoseLimit(index, tuple(edges.tolist()), tuple(possible)))
    return found


def _beyond_rare_levels(counts: Integers) -> Mask:
    """Bins by nodes."""
    rows, shares = counts.sum(axis=1), counts.sum(axis=0) / counts.sum()
    is_rare = (rows > 0) & (rows < min(RARE_ROWS, RARE_SHARE * counts.sum()))
    if len(counts) > MOST_PLAIN_LEVELS + 1:
        ranks = shares.cumsum() - shares / 2 - 0.5
        is_rare &= np.abs(counts @ ranks) > STANDS_OUT * np.sqrt(rows * (shares @ ranks**2))
    is_within = (counts.cumsum(axis=1) > 0) & (counts[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    return np.asarray(is_rare[:, None] & ~is_within)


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
