"""Write a simulated cohort, each partition on a worker."""

from functools import partial
from itertools import pairwise
from math import ceil
from typing import Any

import pandas as pd

from itr_dask.engine.runner import Runner
from itr_dask.jobs import SimulateJob
from itr_dask.progress import announce
from itr_dask.simulation import Simulation
from itr_dask.storage import Place
from itr_dask.workflows.outputs import write_partitions

PARTITION_ROWS = 250_000


def simulate(
    runner: Runner, simulation: Simulation, job: SimulateJob, out: Place
) -> dict[str, Any]:
    partitions = job.partitions or ceil(job.rows / PARTITION_ROWS)
    edges = [job.rows * index // partitions for index in range(partitions + 1)]
    announce(f"Simulating {job.rows:,} rows")
    make = partial(_partition, simulation)
    rows = write_partitions(runner, list(pairwise(edges)), make, out, job.overwrite)
    return {"out": str(out), "rows": rows, "partitions": partitions, "warnings": []}


def _partition(simulation: Simulation, span: tuple[int, int]) -> tuple[pd.DataFrame, int]:
    frame = simulation.rows(*span)
    return frame, len(frame)
