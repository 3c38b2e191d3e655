"""Whether a cohort goes into the workers' memory, onto their disks, or nowhere. It is settled
before any of it is loaded. See docs/cluster.md."""

from collections import Counter
from dataclasses import dataclass, field
from math import ceil, inf, isfinite, prod
from typing import Any

import dask

from itr_dask.cohort import CohortInfo
from itr_dask.engine import Runner, Scratch
from itr_dask.engine.disk.space import Disk, disks
from itr_dask.notices import Notice
from itr_dask.problems import InputError, size

# Of a worker's limit, between fits and during one. Beyond the first pair, Dask spills rows, which
# is slower than keeping them on disk. Beyond the second, it pauses the worker, and soon kills it.
EASY_SHARES, LAST_SHARES = (0.72, 0.8), (0.8, 0.9)
# A worker's libraries, and the temporary arrays of one chunk.
WORKER_BYTES = 600e6
# For each row: gradients and predictions; and for each further arm, its chance, outcome and score.
FIT_BYTES, ARM_BYTES = 60, 48
# For each further outcome of a row, besides 16 for each arm: in the cohort and in its tested rows.
FURTHER_BYTES = 24
# Under an instrument: the scores of compliers, in the cohort and in its tested rows.
OFFER_BYTES = 64
# For each decision of a course: its arm, advice, weight and expected outcomes.
VISIT_BYTES = 40
# For each feature of a row: XGBoost's bins, and the copy of a fold that it bins.
BINS_BYTES, FOLD_BYTES = 2, 3
# What XGBoost keeps in memory of a row on disk, and more for each further arm.
BOOSTED_BYTES, BOOSTED_ARM_BYTES = 70, 50
# On disk: samples add this share; and XGBoost's bins take so much a feature, where some have gaps.
SAMPLES_SHARE, CACHE_BYTES = 0.1, 4
# About so many features reach the trees of a method that screens them.
SCREENED_FEATURES = 16
HIDDEN: Any = {"key": None}


@dataclass(frozen=True)
class Memory:
    """In all the workers together."""

    needed_bytes: int
    # None without a limit.
    available_bytes: int | None
    # None if the rows stay in memory.
    disk_bytes: int | None = None
    # Why the job cannot run there, if it cannot.
    objection: str | None = field(default=None, metadata=HIDDEN)
    # As in `Scratch`.
    thinned_rows: int | None = field(default=None, metadata=HIDDEN)
    notices: tuple[Notice, ...] = field(default=(), metadata=HIDDEN)

    @staticmethod
    def of(runner: Runner, info: CohortInfo, boosts_all: bool, copies_rows: bool) -> "Memory":
        """The flags are those of a method: whether XGBoost gets every feature, and in a copy."""
        need, found = _Need(info, runner.memory_limits, boosts_all, copies_rows), disks(runner)
        available = int(need.limit * need.workers) if isfinite(need.limit) else None
        in_memory = Memory(ceil(need.workers * need.least_limit), available)
        if need.rows <= need.rows_in_memory(EASY_SHARES) and not _is_forced():
            return in_memory
        if need.rows <= need.rows_on_disk(found) or _is_forced():
            needed, notices = ceil(need.workers * need.least_limit_on_disk), need.caveats(found)
            disk = ceil(need.rows * need.disk_row_bytes)
            return Memory(needed, available, disk, None, need.thinned_rows, notices)
        if need.rows <= need.rows_in_memory(LAST_SHARES):
            return in_memory
        return Memory(in_memory.needed_bytes, available, objection=need.objection(found))

    def scratch(self) -> Scratch | None:
        """Refuses a job that cannot run."""
        if self.objection:
            raise InputError(self.objection)
        if self.disk_bytes is None:
            return None
        return Scratch(self.thinned_rows, 0) if _is_forced() else Scratch(self.thinned_rows)


def _is_forced() -> bool:
    """For tests and benchmarks, which put a small cohort on disk."""
    return bool(dask.config.get("itr.rows-on-disk", False))


class _Need:
    def __init__(
        self, info: CohortInfo, limits: list[float], boosts_all: bool, copies: bool
    ) -> None:
        self.info, self.boosts_all, self.rows = info, boosts_all, info.placement.rows
        # Chunks are dealt evenly, so the smallest worker fills first.
        self.limit, self.workers = min(limits), len(limits)
        self.sharing = 1 if info.is_one_block else self.workers
        features, further_arms = info.placement.features, info.groups - 2
        own = info.placement.row_bytes + FIT_BYTES + ARM_BYTES * further_arms
        own += (
            len(info.further) * (FURTHER_BYTES + 16 * info.groups) + OFFER_BYTES * info.has_offers
        )
        if info.course:
            # The rows of one stage are a copy. Each score is held there, and in the whole course.
            scores = 2 * prod(len(each.orders) for each in info.course) + 4 * len(info.course)
            own += info.placement.row_bytes + 2 * 8 * scores + VISIT_BYTES * len(info.course)
        resting = own + features * FOLD_BYTES * copies
        # Between fits, and during one.
        self.row_bytes = resting, resting + features * BINS_BYTES * boosts_all
        binned = features if boosts_all else min(features, SCREENED_FEATURES)
        self.disk_row_bytes = own * (1 + SAMPLES_SHARE) + CACHE_BYTES * binned
        self.boosted_bytes = BOOSTED_BYTES + BOOSTED_ARM_BYTES * further_arms

    @property
    def least_limit(self) -> float:
        pairs = zip(self.row_bytes, LAST_SHARES, strict=True)
        return max((WORKER_BYTES + self.rows / self.sharing * own) / share for own, share in pairs)

    @property
    def least_limit_on_disk(self) -> float:
        return self._limit_to_boost(self.rows if self.boosts_all else 0)

    def _limit_to_boost(self, rows: int) -> float:
        return (WORKER_BYTES + rows / self.workers * self.boosted_bytes) / LAST_SHARES[0]

    def rows_in_memory(self, shares: tuple[float, float]) -> float:
        pairs = zip(self.row_bytes, shares, strict=True)
        return self.sharing * min(self._room(share) / own for own, share in pairs)

    def _room(self, share: float) -> float:
        return max(share * self.limit - WORKER_BYTES, 0.1 * self.limit)

    @property
    def boosted_rows(self) -> int:
        return int(min(self.workers * self._room(LAST_SHARES[0]) / self.boosted_bytes, 2**62))

    @property
    def thinned_rows(self) -> int | None:
        return self.boosted_rows if self.boosted_rows < self.rows else None

    def rows_on_disk(self, found: list[Disk]) -> float:
        if self.info.is_one_block or not found or LAST_SHARES[0] * self.limit < WORKER_BYTES:
            return 0
        by_disk = _fullest(found)[1] * self.workers / self.disk_row_bytes
        return min(by_disk, self.boosted_rows if self.boosts_all else inf)

    def caveats(self, found: list[Disk]) -> tuple[Notice, ...]:
        messages = [
            f"The rows do not fit in memory, and are kept in '{disk.folder}', which is itself in "
            "memory. The machine may run out. Give the workers a --local-directory on a disk."
            for disk in [each for each in found if each.is_memory][:1]
        ]
        if self.thinned_rows is not None:
            least = self._limit_to_boost(self.rows)
            messages.append(
                f"The workers have the memory to fit trees on {self.boosted_rows:,} rows. Any "
                "trees that would have more get a random sample of that size, so the results can "
                f"differ from a larger cluster's. All rows would take {size(least)} a worker."
            )
        return tuple(Notice("short-of-memory", message) for message in messages)

    def objection(self, found: list[Disk]) -> str:
        in_memory, limit = self.rows_in_memory(LAST_SHARES), size(self.limit)
        most = max(in_memory, self.rows_on_disk(found))
        problem = f"{size(self.least_limit)} in one worker, and one has {limit}. Use larger workers"
        if not self.info.is_one_block:
            workers = ceil(self.rows / in_memory * self.workers)
            problem = (
                f"{size(workers * self.limit)} of memory, and there is "
                f"{size(self.workers * self.limit)}. {self._against_disks(found)}. Use a cluster "
                f"of {workers} workers with {limit} each, where there are now {self.workers}"
            )
        return (
            f"{self.rows:,} rows of {self.info.placement.features} features need about {problem}; "
            f"or give --sample {_rounded_down(most)} to use that many rows; or keep fewer "
            "--features."
        )

    def _against_disks(self, found: list[Disk]) -> str:
        needs, share = [], self.rows * self.disk_row_bytes / self.workers
        if self.least_limit_on_disk > self.limit or not found:
            needs.append(f"{size(self.least_limit_on_disk)} of memory")
        if found and share > (fullest := _fullest(found))[1]:
            disk, free = fullest
            needs.append(f"{size(share)} in '{disk.folder}', which has {size(free)} free for each")
        return f"With the rows on disk, a worker would need {' and '.join(needs)}"


def _fullest(found: list[Disk]) -> tuple[Disk, float]:
    """And its free bytes for each of the workers that share it."""
    sharing = Counter(disk.identity for disk in found)
    shares = ((d, min(d.free_bytes / sharing[d.identity], d.allowed_bytes)) for d in found)
    return min(shares, key=lambda each: each[1])


def _rounded_down(rows: float) -> int:
    """To two digits, with room for a sample that comes out a little larger."""
    whole = int(0.97 * rows)
    return whole - whole % int(10 ** max(len(str(whole)) - 2, 0))
