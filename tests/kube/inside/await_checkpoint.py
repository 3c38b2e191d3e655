"""End once a shared fit has saved its rounds on the scheduler three times more."""

import os
import sys
import time

from distributed import Client


def saved(dask_scheduler):
    stored = dask_scheduler.task_metadata.items()
    return sum(len(raw or b"") for key, raw in stored if str(key).startswith("itr-checkpoint"))


protocol = os.environ["DASK_SCHEDULER_ADDRESS"].partition(":")[0]
deadline, sizes = time.monotonic() + 300, {0}
with Client(f"{protocol}://{os.environ['POD_IP']}:8786", timeout=120) as client:
    while len(sizes) < 5:
        if time.monotonic() > deadline:
            sys.exit("No shared fit left a checkpoint.")
        sizes.add(client.run_on_scheduler(saved))
        time.sleep(0.3)
