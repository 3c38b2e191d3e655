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
    calls = []
    for low, high in pairwise(edges):
        pieces = []
        for index in range(np.searchsorted(ends, low, "right"), np.searchsorted(ends, high) + 1):
            first = ends[index] - sizes[index]
            start, stop = max(low - first, 0), min(high - first, sizes[index])
            piece = blocks.handles[index]
            if stop - start < sizes[index]:
                (piece,) = blocks.runner.run([(partial(_cut, start, stop), piece)])
            pieces.append(piece)
        calls.append((_compactly_joined if chunks > 1 else joined_rows, pieces))
    return Partitions(blocks.runner, blocks.runner.run(calls, spread=chunks > 1))


def merged(blocks: Partitions[R], chunks: int) -> Partitions[R]:
    """Fewer blocks, since each costs a task in every pass. The rows do not stay in order."""
    handles = list(blocks.persist().handles)
    # With a multiple of the workers, the blocks of a chunk are on its worker already.
    calls = [(joined_rows, handles[first::chunks]) for first in range(min(chunks, len(handles)))]
    return Partitions(blocks.runner, blocks.runner.run(calls, spread=len(calls) > 1))


def joined_rows(pieces: list[R]) -> R:
    return pieces[0].join(pieces)


def _compactly_joined(pieces: list[R]) -> R:
    return joined_rows(pieces).compacted()


def _cut(start: int, stop: int, block: R) -> R:
    # A copy, since a view would keep the whole block alive.
    return block[start:stop].copy()
