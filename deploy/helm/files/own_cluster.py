"""A pod of a run that has its own cluster. Each argument is a command, as JSON.

The run is an Indexed Job. Index 0 has the scheduler and the job, and the others are workers. When
index 0 ends, Kubernetes removes them, so no pod needs any right to its API.
"""

import json
import os
import sys
import time

from supervise import exit_code, running

# The Job replaces a worker that ends with this code, and spends no retry. With 0, it would not.
WORKER_STOPPED, INTERRUPTED = 75, 130
# Within the 30 seconds that Kubernetes allows.
JOB_GRACE_SECONDS = 20

scheduler, worker, wait, job = map(json.loads, sys.argv[1:])
leads = os.environ["JOB_COMPLETION_INDEX"] == "0"
try:
    while not leads:
        # A worker ends when it loses its scheduler, which may come back in a new pod.
        exit_code(worker)
        time.sleep(1)
    # The name may still lead to the pod before this one.
    protocol, host = os.environ["DASK_SCHEDULER_ADDRESS"].split(":")[0], os.environ["POD_IP"]
    host = f"[{host}]" if ":" in host else host
    os.environ["DASK_SCHEDULER_ADDRESS"] = f"{protocol}://{host}:8786"
    with running(scheduler):
        sys.exit(exit_code(wait) or exit_code(job, JOB_GRACE_SECONDS))
except KeyboardInterrupt:
    sys.exit(INTERRUPTED if leads else WORKER_STOPPED)
