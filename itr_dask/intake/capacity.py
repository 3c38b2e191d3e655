"""Refuse a cohort that the workers cannot hold, before any of it is loaded. See docs/sizing.md."""

from math import ceil

from itr_dask.cohort import CohortInfo
from itr_dask.engine import Runner
from itr_dask.problems import InputError

# Beyond the first share of its limit, a Dask worker starts no more tasks. A fit that has started
# may grow to the second: at 95%, Dask kills the worker.
USABLE_SHARE, PEAK_SHARE = 0.8, 0.9
# A worker's libraries, and the temporary arrays of one chunk.
WORKER_BYTES = 600e6
# For each row: gradients and predictions; and for each further arm, its chance, outcome and score.
FIT_BYTES, ARM_BYTES = 60, 48
# For each feature of a row: XGBoost's bins, and the copy of a fold that it bins.
BINS_BYTES, FOLD_BYTES = 2, 3


def require_memory(runner: Runner, info: CohortInfo, boosts_all: bool, copies_rows: bool) -> None:
    """The flags are those of a method: whether XGBoost gets every feature, and in a copy."""
    rows, features = info.placement.rows, info.placement.features
    per_row = info.placement.row_bytes + FIT_BYTES + ARM_BYTES * (info.groups - 2)
    per_row += features * FOLD_BYTES * copies_rows
    at_peak = per_row + features * BINS_BYTES * boosts_all
    limits = runner.memory_limits
    # Chunks are dealt evenly, so the smallest worker fills first.
    limit = min(limits)
    each_holds = min(_room(USABLE_SHARE, limit) / per_row, _room(PEAK_SHARE, limit) / at_peak)
    if rows <= each_holds * len(limits):
        return
    workers = ceil(rows / each_holds)
    raise InputError(
        f"{rows:,} rows of {features} features need about {_size(workers * min(limits))} of "
        f"memory, and there is {_size(len(limits) * min(limits))}. Use a cluster of {workers} "
        f"workers with {_size(min(limits))} each, where there are now {len(limits)}; or give "
        f"--sample {_rounded_down(each_holds * len(limits))} to use that many rows; or keep "
        "fewer --features."
    )


def _room(share: float, limit: float) -> float:
    return max(share * limit - WORKER_BYTES, 0.1 * limit)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


def _rounded_down(rows: float) -> int:
    """To two digits, with room for a sample that comes out a little larger."""
    whole = int(0.97 * rows)
    return whole - whole % int(10 ** max(len(str(whole)) - 2, 0))
