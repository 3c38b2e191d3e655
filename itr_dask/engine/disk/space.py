"""What the workers' disks can take, and a job's use of them from its start to its end."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TypeVar

import dask
import distributed
import psutil

from itr_dask.engine.disk.rows import KeepsRowsOnDisk
from itr_dask.engine.disk.scratch import WORKERS, Scratch, remove_leftovers, workspace
from itr_dask.engine.runner import ClusterRunner, Runner

T = TypeVar("T")


@dataclass(frozen=True)
class Disk:
    folder: str
    free_bytes: int
    # Equal for the workers that share it, even from different containers.
    identity: tuple[int, int]
    is_memory: bool
    # What is left of this worker's own allowance, if it has one.
    allowed_bytes: float = inf


def disks(runner: Runner) -> list[Disk]:
    """One for each worker, once what killed jobs left there is gone."""
    return _everywhere(runner, _own_disk)


def _own_disk() -> Disk:
    remove_leftovers()
    try:
        folder = os.path.realpath(workspace().base_dir)
    except OSError as error:  # A job that fits in memory needs none.
        return Disk(str(error.filename), 0, (0, 0), False)
    mounts = psutil.disk_partitions(all=True)
    kinds = {m.mountpoint: m.fstype for m in mounts}
    holding = [each for each in kinds if f"{folder}/".startswith(f"{each.rstrip('/')}/")]
    is_memory = bool(holding) and kinds[max(holding, key=len)] in ("tmpfs", "ramfs")
    identity = round(psutil.boot_time()), os.stat(folder).st_dev
    return Disk(folder, shutil.disk_usage(folder).free, identity, is_memory, _allowance(folder))


def _allowance(folder: str) -> float:
    """Kubernetes evicts a pod that passes its volume's size limit, which no disk shows."""
    if not (limit := dask.config.get("itr.disk-limit", None)):
        return inf
    left = dask.utils.parse_bytes(limit)
    for file in Path(folder).rglob("*"):
        with suppress(OSError):
            left -= file.stat().st_size
    return max(left, 0)


@contextmanager
def using(runner: Runner, scratch: Scratch | None) -> Iterator[None]:
    if scratch and isinstance(runner, ClusterRunner):
        runner.client.register_plugin(KeepsRowsOnDisk())
    try:
        yield
    finally:
        # Workers that cannot be reached remove their files once the scheduler misses this client.
        if scratch and (not isinstance(runner, ClusterRunner) or runner.client.status == "running"):
            with suppress(OSError):
                _everywhere(runner, scratch.remove)


def _everywhere(runner: Runner, function: Callable[[], T]) -> list[T]:
    if not isinstance(runner, ClusterRunner):
        return [function()]

    def on_worker(dask_worker: distributed.Worker) -> T:
        WORKERS.add(dask_worker)
        return function()

    return list(runner.client.run(on_worker, on_error="ignore").values())
