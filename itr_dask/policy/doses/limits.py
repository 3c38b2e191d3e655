"""Doses that a feature or an index rules out, as where poor kidneys cap the dose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Packed
from itr_dask.runtime.caching import cached_property

# Of the rows that would be expected there. Below this share, a dose is ruled out.
RARE = 0.03


@dataclass(frozen=True)
class DoseLimit:
    """Models store this."""

    # Among the features and then the density's regressions.
    column: int
    # The upper end of each bin but the last.
    edges: tuple[float, ...]
    # For each bin, and last for a missing value: a bit for each node that is possible, in hex.
    possible: tuple[str, ...]

    @cached_property
    def table(self) -> Packed:
        return np.array([list(bytes.fromhex(each)) for each in self.possible], np.uint8)


def possible_nodes(limits: Sequence[DoseLimit], nodes: int, x: Floats, margins: Floats) -> Packed:
    possible = np.tile(np.packbits(np.ones(nodes, dtype=bool)), (len(x), 1))
    columns = [*x.T, *margins.T]
    for limit in limits:
        possible &= limit.table[limit_bins(np.array(limit.edges), columns[limit.column])]
    return possible


def limit_bins(edges: Floats, column: Floats) -> Integers:
    return np.where(np.isnan(column), len(edges) + 1, np.searchsorted(edges, column))
