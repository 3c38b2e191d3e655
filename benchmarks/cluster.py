"""A scheduler and workers as processes of their own, and training jobs on them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
from distributed import Client

import itr_dask
from benchmarks import speed

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def capped(gigabytes):
    """A control group within this process's own. Yields the file that takes process ids."""
    groups = dict(line.split(":")[1:] for line in Path("/proc/self/cgroup").read_text().split())
    own, limit = f"memory{groups.get('memory')}", "memory.limit_in_bytes"
    if "memory" not in groups:
        own, limit = groups[""], "memory.max"
    folder = Path(tempfile.mkdtemp(prefix="itr-", dir=f"/sys/fs/cgroup/{own}"))
    try:
        (folder / limit).write_text(str(int(gigabytes * 1e9)))
        yield folder / "cgroup.procs"
    finally:
        with suppress(OSError):
            folder.rmdir()


class Cluster(ExitStack):
    """A scheduler and workers with Dask's own settings, each a process that can be killed."""

    def __init__(self, workers, gigabytes, folder=None, caps=False):
        super().__init__()
        self.home = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="itr-cluster-")))
        self.folder, self.gigabytes, self.caps = folder or self.home, gigabytes, caps
        file = self.home / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            time.sleep(0.05)
        self.address, self.workers = json.loads(file.read_text())["address"], []
        for _ in range(workers):
            self.add_worker()
        with Client(self.address) as client:
            client.wait_for_workers(workers, timeout=600)

    def add_worker(self):
        group = self.enter_context(capped(self.gigabytes)) if self.caps else None
        options = ["--nthreads", 1, "--memory-limit", f"{self.gigabytes}GB", "--no-nanny"]
        options += ["--name", f"w{len(self.workers):02}", "--local-directory", self.folder]
        self.workers.append(self._start("worker", self.address, *options, group=group))

    def _start(self, *arguments, group=None):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        # As a nanny would set them.
        settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        settings = os.environ | settings | {"MALLOC_TRIM_THRESHOLD_": "65536"}
        with open(speed.FOLDER / "cluster.log", "ab") as log:
            process = psutil.Popen(command, stdout=log, stderr=log, env=settings)
        if group:
            group.write_text(str(process.pid))
        self.callback(kill, process)
        return process

    def files_left(self):
        return sum(each.is_file() for each in Path(self.folder).rglob("itr-rows-*/**/*"))


def kill(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()
        process.wait()


def start_training(cluster, data, options, **variables):
    arguments = f"{speed.ROLES} {options} --overwrite --json --scheduler {cluster.address}".split()
    command = [speed.ITR, "train", data, *arguments, "--out", speed.FOLDER / "model"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen(command, env=os.environ | variables, **pipes)


def finished(cluster, data, options, **variables):
    """The seconds, the JSON and the rule's scores."""
    started = time.perf_counter()
    out, errors = (job := start_training(cluster, data, options, **variables)).communicate()
    seconds = time.perf_counter() - started
    assert job.returncode == 0, errors
    rows = pd.read_parquet(min(data.glob("*.parquet")))
    scores = itr_dask.load(speed.FOLDER / "model").decision_function(rows).to_numpy()
    return seconds, json.loads(out), scores
