"""Time a whole process, and watch the memory of it and of its children."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress

import psutil

POLL_SECONDS = 0.2
# The other benchmarks pin these for their own process pools.
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def measure(*command, code=0, **settings):
    """Seconds, and peak resident GB: of the client, of the largest worker, and of all at once."""
    environment = {k: v for k, v in os.environ.items() if k not in THREAD_SETTINGS} | settings
    peaks = dict.fromkeys(["client_gb", "worker_gb", "total_gb"], 0.0)
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=environment)
        while not _ends_soon(process):
            with suppress(psutil.Error):
                sizes = [p.memory_info().rss / 1e9 for p in [process, *process.children(True)]]
                now = sizes[0], max(sizes[1:], default=0.0), sum(sizes)
                peaks = {
                    name: max(peaks[name], size) for name, size in zip(peaks, now, strict=True)
                }
        seconds = time.perf_counter() - started
        log.seek(0)
        if process.returncode != code:
            raise RuntimeError(f"{command} failed:\n{log.read().decode()[-2_000:]}")
    return {"seconds": seconds, **peaks}


def _ends_soon(process):
    with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
        process.wait(POLL_SECONDS)
        return True
    return False
