"""Cut a cohort into even chunks, so that results do not depend on how its files were cut."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from itr_dask.arrays import Rows
from itr_dask.engine import Partitions

R = TypeVar("R", bound=Rows)


def rechunk(blocks: Partitions[R], sizes: Sequence[int], chunks: int) -> Partitions[R]:
    """`sizes` holds the rows of each block."""
    ends = np.cumsum(sizes)
    edges = np.arange(chunks + 1) * ends[-1] // chunks
    groups = []
    for low, high in pairwise(edges):
        pieces = []
        for index in range(np.searchsorted(ends, low, "right"), np.searchsorted(ends, high) + 1):
            first = ends[index] - sizes[index]
            start, stop = max(low - first, 0), min(high - first, sizes[index])
            piece = blocks.handles[index]
            if stop - start < sizes[index]:
                (piece,) = blocks.regrouped(partial(_cut, start, stop), [[piece]]).handles
            pieces.append(piece)
        groups.append(pieces)
    return blocks.regrouped(_compactly_joined if chunks > 1 else joined_rows, groups)


def merged(blocks: Partitions[R], chunks: int) -> Partitions[R]:
    """Fewer blocks, since each costs a task in every pass. The rows do not stay in order."""
    handles = list(blocks.persist().handles)
    # With a multiple of the workers, the blocks of a chunk are on its worker already.
    groups = [handles[first::chunks] for first in range(min(chunks, len(handles)))]
    return blocks.regrouped(joined_rows, groups)


def joined_rows(pieces: list[R]) -> R:
    return pieces[0].join(pieces)


def _compactly_joined(pieces: list[R]) -> R:
    return joined_rows(pieces).compacted()


def _cut(start: int, stop: int, blocks: list[R]) -> R:
    # A copy, since a view would keep the whole block alive.
    return blocks[0][start:stop].copy()
