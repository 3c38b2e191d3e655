"""Write a simulated cohort, each partition on a worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import ceil

import pandas as pd

from itr_dask.engine import Runner
from itr_dask.experiments.scenarios import Simulation
from itr_dask.notices import Notice
from itr_dask.options.jobs import SimulateJob
from itr_dask.runtime.progress import announce
from itr_dask.storage import Output
from itr_dask.workflows.outputs import draft_partitions

PARTITION_ROWS = 250_000


@dataclass(frozen=True)
class Simulated:
    out: str
    rows: int
    partitions: int
    warnings: Sequence[Notice] = ()


def simulate(runner: Runner, simulation: Simulation, job: SimulateJob, out: Output) -> Simulated:
    partitions = job.partitions or ceil(job.rows / PARTITION_ROWS)
    edges = [job.rows * index // partitions for index in range(partitions + 1)]
    announce(f"Simulating {job.rows:,} rows")
    make = partial(_partition, simulation)
    rows, _, publish = draft_partitions(runner, list(pairwise(edges)), make, out)
    publish()
    return Simulated(str(out.place), rows, partitions)


def _partition(simulation: Simulation, span: tuple[int, int]) -> tuple[pd.DataFrame, int]:
    frame = simulation.rows(*span)
    return frame, len(frame)
