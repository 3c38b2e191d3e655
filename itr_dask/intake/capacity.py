"""Refuse a cohort that the workers cannot hold, before any of it is loaded. See docs/sizing.md."""

from dataclasses import dataclass, field
from math import ceil, isfinite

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
# For each further outcome of a row, besides 16 for each arm: in the cohort and in its tested rows.
FURTHER_BYTES = 24
# Under an instrument: the scores of compliers, in the cohort and in its tested rows.
OFFER_BYTES = 64
# For each feature of a row: XGBoost's bins, and the copy of a fold that it bins.
BINS_BYTES, FOLD_BYTES = 2, 3


@dataclass(frozen=True)
class Memory:
    """In all the workers together."""

    needed_bytes: int
    # None without a limit.
    available_bytes: int | None
    # Why the job cannot run there, if it cannot.
    objection: str | None = field(metadata={"key": None})

    @staticmethod
    def of(runner: Runner, info: CohortInfo, boosts_all: bool, copies_rows: bool) -> "Memory":
        """The flags are those of a method: whether XGBoost gets every feature, and in a copy."""
        rows, features, limits = info.placement.rows, info.placement.features, runner.memory_limits
        per_row = info.placement.row_bytes + FIT_BYTES + ARM_BYTES * (info.groups - 2)
        per_row += features * FOLD_BYTES * copies_rows + len(info.further) * (
            FURTHER_BYTES + 16 * info.groups
        )
        per_row += OFFER_BYTES * info.has_offers
        at_peak = per_row + features * BINS_BYTES * boosts_all
        # Chunks are dealt evenly, so the smallest worker fills first.
        limit, sharing = min(limits), 1 if info.is_one_block else len(limits)
        each = rows / sharing
        least = max(
            (WORKER_BYTES + each * per_row) / USABLE_SHARE,
            (WORKER_BYTES + each * at_peak) / PEAK_SHARE,
        )
        each_holds = min(_room(USABLE_SHARE, limit) / per_row, _room(PEAK_SHARE, limit) / at_peak)
        figures = ceil(least * len(limits)), int(limit * len(limits)) if isfinite(limit) else None
        if each <= each_holds:
            return Memory(*figures, None)
        workers = ceil(rows / each_holds)
        problem = (
            f"{size(workers * limit)} of memory, and there is {size(len(limits) * limit)}. Use a "
            f"cluster of {workers} workers with {size(limit)} each, where there are now "
            f"{len(limits)}"
        )
        if info.is_one_block:
            problem = f"{size(least)} in one worker, and one has {size(limit)}. Use larger workers"
        objection = (
            f"{rows:,} rows of {features} features need about {problem}; or give --sample "
            f"{_rounded_down(each_holds * sharing)} to use that many rows; or keep fewer "
            "--features."
        )
        return Memory(*figures, objection)

    def require(self) -> None:
        if self.objection:
            raise InputError(self.objection)


def _room(share: float, limit: float) -> float:
    return max(share * limit - WORKER_BYTES, 0.1 * limit)


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


def _rounded_down(rows: float) -> int:
    """To two digits, with room for a sample that comes out a little larger."""
    whole = int(0.97 * rows)
    return whole - whole % int(10 ** max(len(str(whole)) - 2, 0))
