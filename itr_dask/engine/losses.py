"""Say what most likely happened when a job ends because a worker or the scheduler died."""

from collections.abc import Iterator
from contextlib import contextmanager

import distributed
from distributed.comm import CommClosedError

from itr_dask.engine.supervision import LostWorkerError
from itr_dask.problems import InputError

# The second comes once the client has connected again, and its rows are gone.
CUT_OFF = ("scheduler-connection-lost", "lost dependencies")


class ClusterLostError(RuntimeError):
    """Stands for an error of Dask's, which does not say the cause."""


def _likely_cause(error: Exception, client: distributed.Client) -> str | None:
    if isinstance(error, InputError):
        return None
    if isinstance(error, distributed.KilledWorker):
        limit = error.last_worker.memory_limit
        size = f", of which the last had {limit / 1e9:.1f} GB" if limit else ""
        return (
            f"Workers died {error.allowed_failures + 1} times on one task. Most likely they ran "
            f"out of memory{size}. Give each worker more memory or fewer threads, or write the "
            "data in smaller row groups or partitions. The workers' logs have the cause."
        )
    if isinstance(error, LostWorkerError):
        return (
            f"{error} That happened in each attempt. Most likely workers run out of memory, or "
            "their machines are taken away. Use more workers, or larger ones."
        )
    is_cut_off = getattr(error, "reason", None) in CUT_OFF
    if is_cut_off or isinstance(error, CommClosedError) or client.status != "running":
        return (
            "The connection to the Dask scheduler was lost. Most likely it was restarted or "
            "evicted, or ran out of memory: see its log. Run the job again once it is back."
        )
    return None


@contextmanager
def explaining_losses(client: distributed.Client) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if cause := _likely_cause(error, client):
            raise ClusterLostError(cause) from error
        raise


@contextmanager
def noting_losses(runner: object) -> Iterator[None]:
    """For Python callers, who may catch Dask's own errors."""
    try:
        yield
    except Exception as error:
        if (client := getattr(runner, "client", None)) and (cause := _likely_cause(error, client)):
            error.add_note(cause)
        raise
