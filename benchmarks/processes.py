"""Time a whole process, and watch the memory of it and of its children."""

import os
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

POLL_SECONDS = 0.25
# As it was before any Dask cluster in this process added to it.
ENVIRONMENT = dict(os.environ)


def measure(*command, code=0, workers=(), **settings):
    """Seconds, and peak resident GB: of the client, of the largest worker, and the sum over all.

    `workers` holds the process ids of a cluster that the command does not start itself.
    """
    environment = ENVIRONMENT | settings
    peaks = dict.fromkeys(["client_gb", "worker_gb", "total_gb"], 0.0)
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=environment)
        while not _ends_soon(process):
            with suppress(psutil.Error, OSError, TypeError):
                eval_set = [process, *process.children(True), *map(psutil.Process, workers)]
                sizes = [peak_gb(each.pid) for each in eval_set]
                now = sizes[0], max(sizes[1:], default=0.0), sum(sizes)
                peaks = {
                    name: max(peaks[name], size) for name, size in zip(peaks, now, strict=True)
                }
        seconds = time.perf_counter() - started
        log.seek(0)
        if process.returncode != code:
            raise RuntimeError(f"{command} failed:\n{log.read().decode()[-2_000:]}")
    return {"seconds": seconds, **peaks}


def peak_gb(pid):
    """Linux's own high-water mark, which no poll can miss. A process that has ended has none."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024e-9


def _ends_soon(process):
    with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
        process.wait(POLL_SECONDS)
        return True
    return False
