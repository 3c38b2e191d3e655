"""Run functions in this process or on a Dask cluster, through one interface."""

import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import dask
import distributed
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from dask.utils import funcname
from distributed.protocol import pickle
from distributed.system import MEMORY_LIMIT

from itr_dask.engine.allocator import reuse_freed_memory
from itr_dask.engine.stalls import StallWatch
from itr_dask.runtime.progress import announce, counting
from itr_dask.runtime.resuming import at, next_place, run_at

# Every task of ours imports this module, so that reaches each worker, whenever it joins.
reuse_freed_memory()

T = TypeVar("T")
# More would only add to the memory that the jobs hold.
JOBS_AT_ONCE = 2
# Of a function, over all the tasks of one pass.
MOST_COPIED_BYTES = 8 * 2**20

# A value in this process, or a future of one on the cluster.
Handle = Any
# A function and its one argument: a handle, or a list of handles.
Call = tuple[Callable[[Any], Any], Handle]


# One for each overlap that this job is part of.
_given_up: ContextVar[tuple[threading.Event, ...]] = ContextVar("given_up", default=())


class GivenUpError(Exception):
    """Ends an overlapped job whose result nobody waits for."""


def silence_limit() -> int:
    """Seconds to wait for a worker that does not answer or is paused, or for any worker at all."""
    return int(dask.config.get("itr.timeout", 300))


@dataclass(frozen=True)
class LocalRunner:
    """As on a cluster, nothing within a task has a place in the checkpoint."""

    threads: int = 1
    workers = 1

    @property
    def memory_limits(self) -> list[float]:
        return [MEMORY_LIMIT]

    def run(self, calls: Sequence[Call], spread: bool = False) -> list[Handle]:
        if self.threads == 1 or len(calls) == 1:
            return [run_at(None, function, argument) for function, argument in calls]
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(lambda call: run_at(None, *call), calls))
        finally:
            pool.shutdown(cancel_futures=True)

    def overlap(self, jobs: Sequence[Callable[[], T]], at_once: int = JOBS_AT_ONCE) -> list[T]:
        return [job() for job in _branches(jobs)]

    def groups(self, count: int) -> list["Runner"]:
        return [self]

    def start(self, tasks: Sequence[Delayed], counted: Sequence[Delayed] = ()) -> list[Handle]:
        return list(dask.compute(*tasks, scheduler=self.get))

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)

    def as_completed(self, handles: Sequence[Handle]) -> Iterator[Any]:
        return iter(handles)

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        """A Dask scheduler function."""
        with at(None):
            if self.threads == 1:
                return dask.local.get_sync(graph, keys)
            return dask.threaded.get(graph, keys, num_workers=self.threads)

    def share(self, handle: Handle) -> Delayed:
        """The handle as a node that a Dask graph can depend on."""
        node: Delayed = dask.delayed(handle, traverse=False)
        return node


class ClusterRunner:
    def __init__(self, client: distributed.Client, group: Collection[str] = ()) -> None:
        """With a `group`, work goes to those workers alone, as long as any of them is left."""
        self.client, self.group = client, frozenset(group)
        # An adaptive cluster starts a worker only for a task, and keeps one only for a result.
        self._demand = client.submit(int, pure=False) if not group else None
        self._describe_workers()

    def _ask_scheduler(self, question: str, **arguments: Any) -> Any:
        return self.client.sync(getattr(self.client.scheduler, question), **arguments)

    def _describe_workers(self) -> dict[str, dict[str, Any]]:
        """Waits for a worker if there is none, as at the start or while a lost one is replaced."""
        deadline, announced = time.monotonic() + silence_limit(), False
        # Client.scheduler_info is cached, and lists only the first few workers.
        while not (workers := self._ask_scheduler("identity", n_workers=-1)["workers"]):
            if time.monotonic() > deadline:
                raise TimeoutError(f"The cluster has had no worker for {silence_limit()} seconds.")
            if not announced:
                announced = True
                announce("Waiting for the cluster to start a worker")
            time.sleep(0.1)
        return {address: workers[address] for address in self.group & set(workers) or workers}

    @property
    def scheduler_host(self) -> str:
        """As the scheduler knows itself. The address that the client dialled may be a service's."""
        address = self._ask_scheduler("identity", n_workers=0)["address"]
        return str(distributed.comm.get_address_host(address))

    def stall_watch(self) -> StallWatch:
        return StallWatch(self._describe_workers, silence_limit())

    def evict_silent_workers(self) -> None:
        """So that their rows are recomputed elsewhere now, and not when Dask gives up on them."""
        workers = self._describe_workers()
        latest = max(worker["last_seen"] for worker in workers.values())
        for address, worker in workers.items():
            if latest - worker["last_seen"] > silence_limit() / 2:
                self._ask_scheduler("unregister", address=address, stimulus_id="itr-frozen-worker")

    def addresses(self) -> list[str]:
        """The workers in XGBoost's rank order, which is by name."""
        workers = self._describe_workers()
        return sorted(workers, key=lambda address: f"{workers[address]['name']}]:{address}")

    @property
    def workers(self) -> int:
        return len(self._describe_workers())

    @property
    def threads(self) -> int:
        return sum(worker["nthreads"] for worker in self._describe_workers().values())

    def groups(self, count: int) -> list["Runner"]:
        """Up to so many runners that have no worker in common, and so can fit at once."""
        workers = self.addresses()
        members = [workers[first::count] for first in range(min(count, len(workers)))]
        return [ClusterRunner(self.client, group) for group in members]

    @property
    def memory_limits(self) -> list[float]:
        return [w["memory_limit"] or float("inf") for w in self._describe_workers().values()]

    def run(self, calls: Sequence[Call], spread: bool = False) -> list[Handle]:
        """With `spread`, results are dealt to the workers in turn: Dask's own placement can
        leave a worker without data, and so idle in a collective fit."""
        self.stop_if_given_up()
        homes = self.addresses() if spread or self.group else []
        functions = {id(function): function for function, _ in calls}
        packed = {key: _Packed(function) for key, function in functions.items()}
        copies = len(calls) - len(packed)
        sent = {key: self._sent_once(each, copies) for key, each in packed.items()}
        return [
            self.client.submit(
                packed[id(function)],
                argument,
                *sent[id(function)],
                pure=False,
                workers=[homes[index % len(homes)]] if homes else None,
                allow_other_workers=bool(homes),
                # Ahead of reading, so that what was read is let go early.
                priority=1,
            )
            for index, (function, argument) in enumerate(calls)
        ]

    def _sent_once(self, packed: "_Packed", copies: int) -> list[Handle]:
        """The scheduler keeps all that a task holds, so a large function becomes an input."""
        if len(packed.pickled) * copies < MOST_COPIED_BYTES:
            return []
        pickled, packed.pickled = packed.pickled, b""
        return [self.client.submit(bytes, pickled, pure=False, priority=1)]

    def stop_if_given_up(self) -> None:
        if any(flag.is_set() for flag in _given_up.get()):
            raise GivenUpError

    def overlap(self, jobs: Sequence[Callable[[], T]], at_once: int = JOBS_AT_ONCE) -> list[T]:
        """Run jobs that hand out tasks themselves. While one waits for a single task, or for the
        scheduler, the other keeps the workers busy."""
        if len(jobs := _branches(jobs)) == 1:
            return [jobs[0]()]
        given_up, context, pool = threading.Event(), copy_context(), ThreadPoolExecutor(at_once)
        context.run(_given_up.set, (*_given_up.get(), given_up))
        try:
            futures = [pool.submit(context.copy().run, job) for job in jobs]
            for future in as_completed(futures):
                future.result()
            return [future.result() for future in futures]
        finally:
            # After an error or an interrupt, the other job ends at its next step, unawaited.
            given_up.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def start(self, tasks: Sequence[Delayed], counted: Sequence[Delayed] = ()) -> list[Handle]:
        """The progress is that of the `counted` tasks, which these are or depend on."""
        with warnings.catch_warnings():
            # A pandas frame has to travel to the cluster somehow.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = list(self.client.compute([*tasks, *counted]))
        partitions = counting("partitions", len(counted))
        for future in futures[len(tasks) :]:
            future.add_done_callback(lambda _: partitions.reach(partitions.done + 1))
        return futures[: len(tasks)]

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        self.stall_watch().wait(distributed.futures_of(list(handles)))
        return list(self.client.gather(list(handles)))

    def as_completed(self, handles: Sequence[Handle]) -> Iterator[Any]:
        return (future.result() for future in distributed.as_completed(handles))

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        """A Dask scheduler function. Given `Client.get` itself, dask-ml retries a failing task
        for ever; given this, it raises."""
        results = self.client.get(graph, keys, sync=False)
        try:
            return self.gather([results])[0]
        finally:
            for future in distributed.futures_of(results):
                future.release()

    def share(self, handle: Handle) -> Delayed:
        node: Delayed = dask.delayed(handle)
        return node


def _branches(jobs: Sequence[Callable[[], T]]) -> list[Callable[[], T]]:
    """Each with its own place in the checkpoint, since they end in any order."""
    return [partial(run_at, next_place(f"one of {len(jobs)}"), job) for job in jobs]


class _Packed:
    """A function as bytes. One that holds a fitted model is slow to pickle, and Dask would do so
    for each task, and undo and redo it on the scheduler."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.__name__, self.pickled = funcname(function), pickle.dumps(function)

    def __call__(self, argument: Any, sent: bytes = b"") -> Any:
        return pickle.loads(sent or self.pickled)(argument)


Runner = LocalRunner | ClusterRunner


def current_runner() -> Runner:
    """The active client, else threads. Inside a task, work stays in that task: waiting there
    for further tasks could take every thread of the cluster and never end."""
    try:
        distributed.get_worker()
    except ValueError:
        pass
    else:
        return LocalRunner()
    try:
        client = distributed.Client.current()
    except ValueError:
        return LocalRunner(CPU_COUNT)
    return ClusterRunner(client)
