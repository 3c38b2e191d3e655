"""One number that changes with any value of a cohort, and with the order of its rows."""

from itertools import count
from typing import Any

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.values.hashing import mix


def digest(cohort: Cohort) -> list[Any]:
    """However the rows are cut into chunks. Labels and units say what their values stand for."""
    info = cohort.info
    features = [(each.name, each.kind, each.offset, each.levels) for each in info.features]
    # The rows' own hashes cover the features that a rule may use.
    rest = cohort.map(lambda block: block.with_stage(x=block.x[:, info.visible :]))
    units = [info.outcome.unit, {name: own.unit for name, own in info.further.items()}]
    return [features, info.labels, units, rest.total(_summed) % 2**64]


def _summed(block: Block) -> int:
    sums, seeds = mix(block.row), count(1)

    def add(array: Any) -> None:
        nonlocal sums
        for column in np.atleast_2d(np.asarray(array).T):
            sums += mix(column.view(f"u{column.itemsize}"), next(seeds))

    block.mapped(add)
    return int(mix(sums).sum())
