"""Start local workers quickly: one process imports the package, and the workers are its forks.

This module must stay quick to import, so that those imports run beside the command's own.
"""

import multiprocessing.forkserver
import os
import sys

# Elsewhere, system libraries do not survive a fork.
FORKS = sys.platform == "linux"
WORKER_ENVIRONMENT = {
    # The workers already take every core.
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # As Dask would set them for a worker that it spawns.
    "PYTHONHASHSEED": "6640",
    "MALLOC_TRIM_THRESHOLD_": "65536",
}


def prepare_workers() -> str:
    """Returns the name of the way to start them. It may be called more than once."""
    for name, value in WORKER_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    if not FORKS:
        return "spawn"
    modules = ["itr_dask.cli.preloading", "itr_dask.engine.collective"]
    multiprocessing.forkserver.set_forkserver_preload(modules)
    # Left alone, the server would look for modules in the working directory first.
    os.environ.update(PYTHONSAFEPATH="1", PYTHONPATH=os.pathsep.join(sys.path))
    multiprocessing.forkserver.ensure_running()
    return "forkserver"
