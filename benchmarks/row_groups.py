"""What one very large row group costs: 2,050,000 rows of 52 columns, on two workers of 2 GB.

python -m benchmarks.row_groups
"""

import os
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, LocalCluster

from benchmarks.pages import record
from benchmarks.processes import measure
from benchmarks.resumable import markdown, run_cases
from benchmarks.speed import FOLDER

ROWS = 2_050_000


def cohort(groups):
    path = FOLDER / f"row-groups-{groups}.parquet"
    if not path.exists():
        random = np.random.default_rng(0)
        columns = {f"x{number}": random.uniform(-1, 1, ROWS) for number in range(50)}
        columns["arm"] = random.integers(2, size=ROWS)
        columns["y"] = columns["x1"] + columns["x0"] * columns["arm"] + random.normal(size=ROWS)
        pq.write_table(pa.table(columns), path, ROWS // groups, use_dictionary=False)
    return path


def run(command, groups):
    model, data = FOLDER / "row-groups-model", cohort(groups)
    roles = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
    job = {
        "train": [data, *roles, "--out", model],
        "score": [model, data, "--out", FOLDER / "row-groups-scores"],
    }[command]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with LocalCluster(**size, **loopback) as cluster, Client(cluster) as client:
        call = [command, *job, "--overwrite", "--scheduler", cluster.scheduler_address]
        workers = list(client.run(os.getpid).values())
        found = measure(sys.executable, "-m", "itr_dask", *call, workers=workers)
    return {name: round(found[name], 2) for name in ("seconds", "worker_gb")}


def main():
    FOLDER.mkdir(exist_ok=True)
    cases = [{"command": c, "groups": groups} for c in ("train", "score") for groups in (1, 16)]
    print(markdown(run_cases("row-groups", run, cases, processes=1)))


if __name__ == "__main__":
    record(main)
