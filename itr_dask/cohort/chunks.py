"""Cut a cohort into even chunks, so that results do not depend on how its files were cut."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.engine import Partitions


def rechunk(blocks: Partitions[Block], sizes: Sequence[int], chunks: int) -> Partitions[Block]:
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
        calls.append((_compactly_joined if chunks > 1 else Block.join, pieces))
    return Partitions(blocks.runner, blocks.runner.run(calls, spread=chunks > 1))


def merged(blocks: Partitions[Block], chunks: int) -> Partitions[Block]:
    """Fewer blocks, since each costs a task in every pass. The rows do not stay in order."""
    handles = list(blocks.persist().handles)
    # With a multiple of the workers, the blocks of a chunk are on its worker already.
    calls = [(Block.join, handles[first::chunks]) for first in range(min(chunks, len(handles)))]
    return Partitions(blocks.runner, blocks.runner.run(calls, spread=len(calls) > 1))


def _compactly_joined(pieces: list[Block]) -> Block:
    return Block.join(pieces).compacted()


def _cut(start: int, stop: int, block: Block) -> Block:
    # A copy, since a view would keep the whole block alive.
    return block[start:stop].copy()
