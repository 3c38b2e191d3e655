"""End once a shared fit is under way, which its checkpoint on the scheduler shows."""

import sys
import time

from distributed import Client


def has_checkpoint(dask_scheduler):
    stored = dask_scheduler.task_metadata.items()
    return any(str(key).startswith("itr-checkpoint") and value for key, value in stored)


deadline = time.monotonic() + 240
with Client() as client:
    while not client.run_on_scheduler(has_checkpoint):
        if time.monotonic() > deadline:
            sys.exit("No shared fit left a checkpoint.")
        time.sleep(0.2)
