"""End a wait for workers that Dask has paused for good.

Dask starts no task on a worker above 80% of its memory. If the worker can free none, that lasts for
ever, and Dask raises no error.
"""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

import distributed

WATCH_SECONDS = 0.5


class StallWatch:
    def __init__(self, describe: Callable[[], dict[str, dict[str, Any]]], seconds: float) -> None:
        """`describe` gives the scheduler's account of each worker."""
        self._describe, self._seconds = describe, seconds
        self._moved_at = time.monotonic()

    def check(self, awaited: Collection[str] = ()) -> None:
        """Where all others wait for the `awaited` workers, only those count."""
        if not (paused := self._stalled(awaited)):
            self._moved_at = time.monotonic()
        elif time.monotonic() - self._moved_at > self._seconds:
            raise self._error(paused)

    def give_up_on(self, awaited: Collection[str]) -> None:
        """For a caller that has waited long enough by itself."""
        if paused := self._stalled(awaited):
            raise self._error(paused)

    def _stalled(self, awaited: Collection[str]) -> list[str]:
        workers = {
            at: each for at, each in self._describe().items() if at in awaited or not awaited
        }
        # A pause alone is no stall: a task that has started goes on, and may free memory.
        if any(map(_is_working, workers.values())):
            return []
        return [address for address, worker in workers.items() if worker["status"] == "paused"]

    def _error(self, paused: list[str]) -> TimeoutError:
        return TimeoutError(
            f"The worker {min(paused)} is so short of memory that Dask has paused it, and no "
            f"task has run for {self._seconds} seconds. Use more workers, or larger ones."
        )

    def wait(self, futures: Sequence["distributed.Future[Any]"]) -> None:
        """Until all are done, or one has failed."""
        while pending := [each for each in futures if not each.done()]:
            if any(each.status in ("error", "cancelled") for each in futures):
                return
            try:
                # One will do. A wait that times out leaves a coroutine behind for each future.
                distributed.wait(pending[-1], WATCH_SECONDS)
                self._moved_at = time.monotonic()
            except TimeoutError:
                self.check()


def _is_working(worker: dict[str, Any]) -> bool:
    counts = worker["metrics"].get("task_counts", {})
    return bool(counts.get("executing") or counts.get("long-running"))
