"""Jobs on cohorts that the workers cannot hold, beside the same on 20,000,000 rows in memory.

python -m benchmarks.beyond_memory

Run it as root on a quiet Linux machine, with 90 GB free in the temporary folder. Each worker runs
in a control group that caps its memory, page cache included, so the disk is really read.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
from distributed import Client

from benchmarks import speed
from benchmarks.processes import peak_gb
from benchmarks.resumable import RUNS, markdown

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
IN_MEMORY = 20_000_000, 9
# Each job's cohort and options, and its rows and GB a worker on disk.
JOBS = {
    "auto": ("smooth", speed.TRIAL, 100_000_000, 2),
    "rough": ("rough", "", 40_000_000, 3),
    "direct-2": ("smooth", f"{speed.TRIAL} --method direct-2", 40_000_000, 3),
    "indirect": ("smooth", f"{speed.TRIAL} --method indirect", 12_000_000, 1.5),
    "direct-1": ("smooth", f"{speed.TRIAL} --method direct-1", 12_000_000, 1.5),
}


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


def start_training(cluster, data, options, out="model"):
    arguments = f"{speed.ROLES} {options} --overwrite --json --scheduler {cluster.address}".split()
    command = [speed.ITR, "train", data, *arguments, "--out", speed.FOLDER / out]
    return psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def first_rows(kind, rows):
    """The first files of the largest cohort of a kind."""
    most = max(size for own, _, size, _ in JOBS.values() if own == kind)
    whole = speed.cohort(most) if kind == "smooth" else speed.rough_cohort("three_way", most)
    (folder := speed.FOLDER / f"{kind}-first-{rows}").mkdir(exist_ok=True)
    for file in sorted(whole.glob("*.parquet"))[: rows // speed.FILE_ROWS]:
        if not (folder / file.name).exists():
            (folder / file.name).hardlink_to(file)
    return folder


def forget_pages(folder):
    """Else the source would be read from a cache that no cap counts."""
    for path in folder.iterdir():
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def run(name, rows, gigabytes):
    kind, options = JOBS[name][:2]
    forget_pages(data := first_rows(kind, rows))
    with Cluster(2, gigabytes, caps=True) as cluster:
        started, used, lines = time.perf_counter(), [shutil.disk_usage(speed.FOLDER).used], []
        job = start_training(cluster, data, options)

        def watch():
            while job.poll() is None:
                used.append(shutil.disk_usage(speed.FOLDER).used)
                time.sleep(1)

        threading.Thread(target=watch, daemon=True).start()
        for line in job.stderr:
            lines.append(f"{time.perf_counter() - started:.0f} s: {line.strip()}")
            print(lines[-1], file=sys.stderr, flush=True)
        if job.wait():
            raise RuntimeError(lines[-1])
        result = {
            "seconds": time.perf_counter() - started,
            "on_disk": any("disks" in line for line in lines),
            "worker_gb": max(peak_gb(each.pid) for each in cluster.workers),
            "disk_gb": (max(used) - used[0]) / 1e9,
            "read_gb": sum(each.io_counters().read_bytes for each in cluster.workers) / 1e9,
            "files_left": cluster.files_left(),
        }
    error = speed.misclassified(speed.FOLDER / "model", 50) if kind == "smooth" else None
    return result | {"error": (error or speed.regret("three_way")).popitem()[1], "log": lines}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    given, path = parser.parse_args(), RUNS / "beyond_memory.jsonl"
    for folder in (RUNS, speed.FOLDER):
        folder.mkdir(exist_ok=True)
    runs = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    for name in given.only:
        for rows, gigabytes in (JOBS[name][2:], IN_MEMORY):
            if not any((each["job"], each["rows"]) == (name, rows) for each in runs):
                runs.append({"job": name, "rows": rows} | run(name, rows, gigabytes))
                path.write_text("".join(json.dumps(each) + "\n" for each in runs))
    table = pd.DataFrame(runs).drop(columns="log").assign(each=lambda t: t.seconds / t.rows)
    in_memory = table[~table.on_disk].set_index("job").each
    table["time for each row"] = table.pop("each") / table.job.map(in_memory)
    print(markdown(table.round(4)))


if __name__ == "__main__":
    main()
