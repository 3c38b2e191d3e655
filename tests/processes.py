"""A scheduler and workers started as users start them: each its own process, on loopback."""

import json
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ROOT = Path(__file__).parents[1]


def start_dask(folder, *arguments):
    with open(folder / "dask.log", "ab") as log:
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        # From the root, so that workers can import functions that tests send them.
        return subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT)


def start_worker(folder, address, name):
    options = ["--nthreads", 1, "--no-nanny", "--memory-limit", "4GB", "--local-directory", folder]
    return start_dask(folder, "worker", address, "--name", name, *options)


def wait_until(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


@contextmanager
def running_cluster(folder, workers):
    """Yields the scheduler's address."""
    file = folder / "scheduler.json"
    processes = [start_dask(folder, "scheduler", "--port", 0, "--scheduler-file", file)]
    try:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        processes += [start_worker(folder, address, f"w{index}") for index in range(workers)]
        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == workers)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def itr_command(*arguments):
    return [sys.executable, "-m", "itr_dask", *map(str, arguments)]


def run_itr(*arguments, script=False, **options):
    command = itr_command(*arguments)
    if script:
        command[:3] = [str(Path(sys.executable).with_name("itr"))]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def workers_that_ran(stream, name):
    return Counter(task["worker"] for task in stream.data if name in str(task["key"]).lower())
