"""Connect to a running cluster, or start one on this machine."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import ceil

import dask
import distributed
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed.system import MEMORY_LIMIT

from itr_dask.engine.disk.scratch import workspace
from itr_dask.engine.losses import explaining_losses
from itr_dask.engine.reservation import COMMAND_CLIENT
from itr_dask.engine.runner import silence_limit
from itr_dask.problems import InputError
from itr_dask.runtime.forking import prepare_workers

# Small fits hold Python's lock, so processes beat threads; but each costs memory to start.
MOST_DEFAULT_WORKERS = 8
CONNECT_SECONDS = 15
TCP_TIMEOUT = "distributed.comm.timeouts.tcp"


@contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[distributed.Client]:
    # Dask reads DASK_SCHEDULER_ADDRESS into this setting.
    address = scheduler or dask.config.get("scheduler-address", None)
    with ExitStack() as stack:
        # A scheduler with thousands of tasks to take in may read nothing for longer than Dask's 30
        # seconds. The system would then drop the connection, and the job's rows with it.
        seconds = max(silence_limit(), parse_timedelta(dask.config.get(TCP_TIMEOUT)))
        stack.enter_context(dask.config.set({TCP_TIMEOUT: seconds}))
        client = stack.enter_context(_connect(address) if address else _start(stack, workers))
        with explaining_losses(client):
            yield client


def _connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, name=COMMAND_CLIENT)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot use the scheduler address {address}: {error}") from None
    except OSError as error:
        # Not bad input: the scheduler may be back for the next try.
        raise ConnectionError(
            f"No Dask scheduler answers at {address} ({error.__cause__ or error}). Check the "
            "address, or leave out --scheduler and DASK_SCHEDULER_ADDRESS to work on this machine."
        ) from None


def _start(stack: ExitStack, workers: int | None) -> distributed.Client:
    # By default the cluster takes nearly every core. Given a number, each worker takes one.
    threads = 1 if workers else ceil(CPU_COUNT / MOST_DEFAULT_WORKERS)
    workers = workers or CPU_COUNT // threads
    # If this process is killed, the next job removes the folder.
    scratch = workspace().new_work_dir(prefix="itr-")
    stack.callback(scratch.release)
    settings = {
        "temporary-directory": scratch.dir_path,
        "distributed.scheduler.worker-ttl": f"{silence_limit()}s",
        "distributed.worker.multiprocessing-method": prepare_workers(),
        # Dask counts an array once for each result that shares it. The process's size is the truth.
        "distributed.worker.memory.target": False,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
    }
    stack.enter_context(dask.config.set(settings))
    local = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=threads,
        memory_limit=MEMORY_LIMIT // workers,
        # With None, the scheduler would still serve HTTP on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL + 1,
    )
    return distributed.Client(stack.enter_context(local))
