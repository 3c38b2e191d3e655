"""The load on the scheduler and the client, with as many chunks as a billion rows have.

python -m benchmarks.many_workers

The chunks are tiny, so that 32 workers fit on one machine. It needs 14 GB of memory. The figures
are seconds of processor time, since the processes share few cores. On two, it takes 40 minutes.
"""

import argparse
import time
from dataclasses import replace
from unittest.mock import patch

import pandas as pd

import itr_dask
from benchmarks import speed
from benchmarks.cluster import Cluster
from benchmarks.pages import record
from benchmarks.processes import peak_gb
from benchmarks.resumable import markdown
from itr_dask.engine.cluster import cluster as connected
from itr_dask.engine.placement import Placement

ROWS = 2_000_000
ROLES = {"treatment": "treatment", "outcome": "outcome", "propensity": "randomized"}
JOBS = {
    "auto": {},
    "direct-2": {
        "method": "direct-2",
        "tune": False,
        "validate": False,
        "param": {"n_estimators": 20},
    },
}


def run(name, chunks, workers):
    data, usual = speed.cohort(ROWS, 50, f"--partitions {chunks}"), Placement.of
    small = patch.object(Placement, "of", lambda *a: replace(usual(*a), chunk_rows=ROWS // chunks))
    with Cluster(workers, 1.5) as cluster, connected(cluster.address, None) as client, small:
        before = sum(cluster.scheduler.cpu_times()[:2]), time.process_time(), time.perf_counter()
        summary = itr_dask.train(data, **ROLES, **JOBS[name]).summary_
        return {
            "job": name,
            "chunks": chunks,
            "workers": workers,
            "tasks": client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks),
            "scheduler_cpu": sum(cluster.scheduler.cpu_times()[:2]) - before[0],
            "client_cpu": time.process_time() - before[1],
            "seconds": time.perf_counter() - before[2],
            "scheduler_gb": peak_gb(cluster.scheduler.pid),
            "client_gb": peak_gb("self"),
            "training_workers": summary["training_workers"],
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--chunks", type=int, default=4000)
    parser.add_argument("--workers", type=int, default=32)
    given, rows = parser.parse_args(), []
    speed.FOLDER.mkdir(exist_ok=True)
    for name in given.only:
        rows.append(run(name, given.chunks, given.workers))
        print(rows[-1], flush=True)
    print(markdown(pd.DataFrame(rows).round(2)))


if __name__ == "__main__":
    record(main)
