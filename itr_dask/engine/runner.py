"""Run functions in this process or on a Dask cluster, through one interface."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import dask
import distributed
import psutil
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from itr_dask.problems import InputError

# A value in this process, or a future of one on the cluster.
Handle = Any
# A function and its one argument: a handle, or a list of handles.
Call = tuple[Callable[[Any], Any], Handle]

WORKER_WAIT_SECONDS = 120


@dataclass(frozen=True)
class LocalRunner:
    threads: int = 1
    workers = 1

    @property
    def memory_per_thread(self) -> float:
        return float(psutil.virtual_memory().total / CPU_COUNT)

    def run(self, calls: Sequence[Call], spread: bool = False) -> list[Handle]:
        if self.threads == 1 or len(calls) == 1:
            return [function(argument) for function, argument in calls]
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(lambda call: call[0](call[1]), calls))
        finally:
            pool.shutdown(cancel_futures=True)

    def start(self, tasks: Sequence[Delayed]) -> list[Handle]:
        return list(dask.compute(*tasks, scheduler=self.get))

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)

    def as_completed(self, handles: Sequence[Handle]) -> Iterator[Any]:
        return iter(handles)

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        """A Dask scheduler function."""
        if self.threads == 1:
            return dask.local.get_sync(graph, keys)
        return dask.threaded.get(graph, keys, num_workers=self.threads)

    def share(self, handle: Handle) -> Delayed:
        """The handle as a node that a Dask graph can depend on."""
        node: Delayed = dask.delayed(handle, traverse=False)
        return node


class ClusterRunner:
    def __init__(self, client: distributed.Client) -> None:
        self.client = client
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The cluster has had no worker for {WORKER_WAIT_SECONDS} seconds. "
                "Start one with 'dask worker ADDRESS'."
            ) from None

    def _describe_workers(self) -> dict[str, dict[str, Any]]:
        # Client.scheduler_info is cached, and lists only the first few workers.
        scheduler: Any = self.client.scheduler
        identity = self.client.sync(scheduler.identity, n_workers=-1)
        return dict(identity["workers"])

    def addresses(self) -> list[str]:
        """The workers in XGBoost's rank order, which is by name."""
        workers = self._describe_workers()
        return sorted(workers, key=lambda address: f"{workers[address]['name']}]:{address}")

    @property
    def workers(self) -> int:
        return len(self._describe_workers())

    @property
    def memory_per_thread(self) -> float:
        shares = [
            (worker["memory_limit"] or float("inf")) / worker["nthreads"]
            for worker in self._describe_workers().values()
        ]
        return float(min(shares, default=float("inf")))

    def run(self, calls: Sequence[Call], spread: bool = False) -> list[Handle]:
        """With `spread`, results are dealt to the workers in turn: Dask's own placement can
        leave a worker without data, and so idle in a collective fit."""
        homes = self.addresses() if spread else []
        return [
            self.client.submit(
                function,
                argument,
                pure=False,
                workers=[homes[index % len(homes)]] if homes else None,
                allow_other_workers=bool(homes),
                # Ahead of reading, so that what was read is let go early.
                priority=1,
            )
            for index, (function, argument) in enumerate(calls)
        ]

    def start(self, tasks: Sequence[Delayed]) -> list[Handle]:
        with warnings.catch_warnings():
            # A pandas frame has to travel to the cluster somehow.
            warnings.filterwarnings("ignore", "Sending large graph")
            return list(self.client.compute(list(tasks)))

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(self.client.gather(list(handles)))

    def as_completed(self, handles: Sequence[Handle]) -> Iterator[Any]:
        return (future.result() for future in distributed.as_completed(handles))

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        """A Dask scheduler function. Given `Client.get` itself, dask-ml retries a failing task
        for ever; given this, it raises."""
        return self.client.get(graph, keys)

    def share(self, handle: Handle) -> Delayed:
        node: Delayed = dask.delayed(handle)
        return node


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
        return ClusterRunner(distributed.Client.current())
    except InputError:
        raise
    except ValueError:
        return LocalRunner(CPU_COUNT)
