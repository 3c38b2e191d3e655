"""Rows on disk as XGBoost's external-memory matrices, whose bins stay in files too."""

import os
import shutil
import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import xgboost

from itr_dask.arrays import Floats
from itr_dask.engine.disk.rows import opened
from itr_dask.engine.disk.scratch import DiskFullError, Scratch, naming_a_full_disk
from itr_dask.engine.spec import Batches, BoostSpec

T = TypeVar("T")
# With less free space than this, an error of XGBoost's came from the disk.
FULL_BYTES = 2**20
# What its files take at the least: for each row, and for each of its values.
ROW_BYTES, VALUE_BYTES = 16, 2


def with_matrices(
    scratch: Scratch,
    spec: BoostSpec,
    sets: Sequence[Sequence[Any]],
    threads: int,
    train: Callable[..., T],
) -> T:
    """Call `train` with a matrix for each set of stored examples. The first places the bins."""
    folder, matrices = scratch.folder(), list[xgboost.DMatrix]()
    _require_room(folder.dir_path, spec, sum(len(opened(part)) for own in sets for part in own))
    with naming_a_full_disk():
        cache = tempfile.mkdtemp(dir=folder.dir_path)
    try:
        for index, parts in enumerate(sets):
            matrices.append(_matrix(spec, parts, f"{cache}/{index}", threads, *matrices[:1]))
        return train(*matrices)
    except BaseException as error:
        is_full = os.path.isdir(cache) and shutil.disk_usage(cache).free < FULL_BYTES
        traceback.clear_frames(error.__traceback__)
        if is_full and isinstance(error, xgboost.core.XGBoostError):
            raise DiskFullError.here() from None
        raise
    finally:
        # First, since a matrix expects to find its own files.
        matrices.clear()
        shutil.rmtree(cache, ignore_errors=True)


def _matrix(
    spec: BoostSpec, parts: Sequence[Any], cache: str, threads: int, ref: Any = None
) -> xgboost.DMatrix:
    def arrays() -> Iterator[dict[str, Floats]]:
        for examples in map(opened, parts):
            _require_room(os.path.dirname(cache), spec, len(examples))
            yield spec.for_xgboost(spec.select(examples))

    options = spec.matrix_options()
    batches = Batches(arrays, options.pop("feature_types", None), cache)
    return xgboost.ExtMemQuantileDMatrix(batches, nthread=threads, ref=ref, **options)


def _require_room(folder: str, spec: BoostSpec, rows: int) -> None:
    """If a write fails, XGBoost can end the whole process."""
    values = len(set(spec.used_columns) - spec.sparse)
    if shutil.disk_usage(folder).free < rows * (ROW_BYTES + VALUE_BYTES * values):
        raise DiskFullError.here()
