"""Hold a job back until its scheduler answers and the given number of workers have joined.

Pods start in any order. To `itr`, a scheduler that is not up yet is a wrong address, which is never
retried; and a job that starts with its first worker cuts the cohort for that one alone.
"""

import os
import signal
import sys

from distributed import Client

# A container's first process ignores the signals that it does not handle.
signal.signal(signal.SIGTERM, signal.default_int_handler)

workers = int(sys.argv[1])
address = os.environ["DASK_SCHEDULER_ADDRESS"]
seconds = int(os.environ["DASK_ITR__TIMEOUT"])

try:
    client = Client(address, timeout=seconds)
except OSError as error:
    sys.exit(f"No Dask scheduler answers at {address}: {error.__cause__ or error}")

with client:
    try:
        client.wait_for_workers(workers, timeout=seconds)
    except TimeoutError as error:
        print(f"{error} The job starts without the rest.")
