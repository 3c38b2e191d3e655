"""Hand work to Dask.

Arguments travel inside `partial`, where Dask neither hashes nor searches them. Keys are random,
so a file that was rewritten is never served from an earlier result on the cluster.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast
from uuid import uuid4

import dask
import dask.dataframe as dd
import pandas as pd

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_TASKS = 256


def lazy_frame(readers: Sequence[Callable[[], pd.DataFrame]], empty: pd.DataFrame) -> dd.DataFrame:
    """One partition per reader."""
    parts = [_task("read-table", reader) for reader in readers or [empty.copy]]
    objects = [name for name, dtype in empty.dtypes.items() if dtype == "object"]
    if not objects:
        return cast(dd.DataFrame, dd.from_delayed(parts, meta=empty, verify_meta=False))
    # Dask would turn every object column that it is told of into text.
    frame = dd.from_delayed(parts, meta=empty.drop(columns=objects), verify_meta=False)
    return cast(dd.DataFrame, frame.map_partitions(_same, meta=empty, enforce_metadata=False))


def each(work: Callable[[Item], Result], items: Sequence[Item], small: bool) -> list[Result]:
    """`work` on every item, in order: here if the job is small, else on the ambient scheduler."""
    if small:
        return _all(work, items)
    step = len(items) // MOST_TASKS + 1
    batches = [items[start : start + step] for start in range(0, len(items), step)]
    tasks = [_task("open-table", partial(_all, work, batch)) for batch in batches]
    return [result for batch in dask.compute(*tasks) for result in batch]


def _all(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [work(item) for item in items]


def _task(label: str, work: Callable[[], object]) -> Any:
    key = f"{label}-{uuid4().hex}"
    return dask.delayed(work, name=label, traverse=False)(dask_key_name=key)


def _same(partition: pd.DataFrame) -> pd.DataFrame:
    return partition
