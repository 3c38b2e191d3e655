"""Refuse a cohort that the workers cannot hold, before any of it is loaded. See docs/sizing.md."""

from math import ceil

from itr_dask.cohort.cohort import CohortInfo
from itr_dask.engine import Runner
from itr_dask.problems import InputError

# Beyond this share of its limit, a Dask worker starts no more tasks.
USABLE_SHARE = 0.8
# A worker's libraries, and the temporary arrays of one chunk.
WORKER_BYTES = 600e6
# For each row: gradients and predictions; and for each further arm, its chance, outcome and score.
FIT_BYTES, ARM_BYTES = 60, 48
# For each feature of a row: XGBoost's bins, and the copy of a fold that it bins.
BINS_BYTES, FOLD_BYTES = 2, 3


def require_memory(runner: Runner, info: CohortInfo, boosts_all: bool, in_folds: bool) -> None:
    """`boosts_all` is for a method that gives XGBoost every feature."""
    rows, features = info.size.rows, info.size.features
    per_row = info.size.row_bytes + FIT_BYTES + ARM_BYTES * (info.arms - 2)
    per_row += features * boosts_all * (BINS_BYTES + FOLD_BYTES * in_folds)
    limits = runner.memory_limits
    # Chunks are dealt evenly, so the smallest worker fills first.
    room = max(USABLE_SHARE * min(limits) - WORKER_BYTES, 0.1 * min(limits))
    if rows * per_row <= room * len(limits):
        return
    workers = ceil(rows * per_row / room)
    raise InputError(
        f"{rows:,} rows of {features} features need about {_size(workers * min(limits))} of "
        f"memory, and there is {_size(len(limits) * min(limits))}. Use a cluster of {workers} "
        f"workers with {_size(min(limits))} each, where there are now {len(limits)}; or give "
        f"--sample {_rounded_down(room * len(limits) / per_row)} to use that many rows; or keep "
        "fewer --features."
    )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


def _rounded_down(rows: float) -> int:
    """To two digits, with room for a sample that comes out a little larger."""
    whole = int(0.97 * rows)
    return whole - whole % int(10 ** max(len(str(whole)) - 2, 0))
