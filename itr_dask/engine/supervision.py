"""Run a shared fit so that it can neither hang nor hold up a shared cluster."""

import asyncio
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import wait
from functools import partial
from typing import Any, TypeVar, cast

import distributed
import xgboost

from itr_dask.engine.allocator import release_freed_memory
from itr_dask.engine.runner import ClusterRunner, silence_limit
from itr_dask.engine.stalls import WATCH_SECONDS
from itr_dask.runtime.progress import announce

T = TypeVar("T")
# Above all other tasks: the ranks that have started wait for the last.
RANK_PRIORITY = 100


class LostWorkerError(RuntimeError):
    pass


class BusyWorkerError(RuntimeError):
    """The ranks that had started gave up on one that was still queued behind other tasks."""


def supervised(
    runner: ClusterRunner,
    workers: Collection[str],
    train: Callable[[distributed.Client], Any],
    meanwhile: Callable[[], None],
) -> Any:
    """Call `train` with a client for xgboost.dask. The workers must be reserved already."""
    lent, queued, awaited = _LentClient(runner.client), list[str](), set(workers)
    running, watch = train(cast(distributed.Client, lent)), runner.stall_watch()
    # A short wait is usual, and not worth a line.
    tell_at = time.monotonic() + min(10, silence_limit() / 2)
    try:
        while not wait([running], WATCH_SECONDS).done:
            runner.stop_if_given_up()
            watch.check(awaited)
            meanwhile()
            if lost := set(workers) - set(runner.addresses()):
                raise LostWorkerError(f"The worker {min(lost)} was lost during a shared fit.")
            # Each call is a line in the scheduler's log.
            if awaited:
                queued, started = runner.client.run_on_scheduler(_rank_states, lent.ranks)
                awaited = set(workers) - set(started)
            if queued and time.monotonic() > tell_at:
                tell_at = float("inf")
                announce(f"Waiting for the worker {min(queued)}, which is busy with other tasks")
        if awaited and isinstance(error := running.exception(), xgboost.core.XGBoostError):
            watch.give_up_on(awaited)
            if queued:
                raise BusyWorkerError from error
        return running.result()
    finally:
        running.cancel()
        # Not left to the garbage collector. Client.cancel would break the client's connection.
        for future in lent.futures:
            future.release()


def _rank_states(
    ranks: list[str], dask_scheduler: distributed.Scheduler
) -> tuple[list[str], list[str]]:
    """The workers whose rank is queued, and those whose rank has started and left the pool. A
    paused worker is given none."""
    tasks = filter(None, map(dask_scheduler.tasks.get, ranks))
    placed = [(task, task.processing_on) for task in tasks if task.processing_on]
    queued = [worker.address for task, worker in placed if task not in worker.long_running]
    return queued, [worker.address for task, worker in placed if task in worker.long_running]


class _LentClient:
    """The client as xgboost.dask sees it, which has no option for what is changed here."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self.scheduler = _Unlocked(client.scheduler)
        # The keys of the tasks that XGBoost has submitted.
        self.ranks: list[str] = []
        self.futures: list[distributed.Future[Any]] = []

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # XGBoost checks the type of its client.
        return type(self._client)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    def sync(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """From outside Dask's event loop, gives a future at once, which can be cancelled."""
        if self._client.asynchronous:
            return self._client.sync(call, *arguments, **options)
        loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
        return asyncio.run_coroutine_threadsafe(call(*arguments, **options), loop)

    def submit(self, rank: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        # XGBoost lets Dask move a rank, and then fails. On a busy cluster, Dask does move it.
        options |= {"allow_other_workers": False, "priority": RANK_PRIORITY}
        task, key = partial(_outside_the_pool, rank), f"{rank.__name__}-{uuid.uuid4()}"
        self.ranks.append(key)
        self.futures.append(self._client.submit(task, *arguments, key=key, **options))
        return self.futures[-1]

    def compute(self, result: Any) -> Any:
        self.futures.append(self._client.compute(result))
        return self.futures[-1]


class _Unlocked:
    """XGBoost would otherwise wait for the lock that its caller holds."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def __getattr__(self, name: str) -> Any:
        return _granted if name.startswith("multi_lock_") else getattr(self._scheduler, name)


async def _granted(**_: Any) -> bool:
    return True


def _outside_the_pool(rank: Callable[..., T], *arguments: Any) -> T:
    # When a peer is lost, XGBoost now and then blocks a survivor for good, timeout or not, even
    # while it builds the matrix. Outside the worker's pool, such a thread holds up no other task.
    distributed.secede()
    release_freed_memory()
    return rank(*arguments)
