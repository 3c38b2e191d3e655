"""Cut a cohort into even chunks, so that results do not depend on how its files were cut."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.engine.partitions import Partitions

# From this size on, a cohort is spread over the workers and its final fit is collective.
COLLECTIVE_ROWS = 100_000
CHUNK_ROWS = 250_000
CHUNK_BYTES = 96 * 2**20
# A task makes a few copies of its rows, and every thread may run such a task.
TASK_BYTES = 64 * 2**20
TASK_SHARE_OF_MEMORY = 0.05
# What a block holds for each row besides its features, with two arms.
OTHER_BYTES_PER_ROW = 100


def bytes_per_row(features: int) -> int:
    return 4 * features + OTHER_BYTES_PER_ROW


def fits_in_task(cohort_bytes: int, memory_per_thread: float) -> bool:
    return cohort_bytes <= min(TASK_BYTES, TASK_SHARE_OF_MEMORY * memory_per_thread)


def chunk_count(rows: int, cohort_bytes: int, workers: int, small: bool) -> int:
    if small and rows < COLLECTIVE_ROWS:
        return 1
    needed = max(rows / CHUNK_ROWS, cohort_bytes / CHUNK_BYTES)
    # At least two, which is what makes a fit collective.
    return min(rows, max(2, workers * ceil(needed / workers)))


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
