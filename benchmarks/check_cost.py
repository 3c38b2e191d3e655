"""The share of a validated job that goes into its checks, on two workers.

python -m benchmarks.check_cost
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import itr_dask
from benchmarks.design_cohorts import draw
from benchmarks.pages import record
from benchmarks.resumable import markdown
from itr_dask.diagnostics import Evidence
from itr_dask.intake.side_sample import SideSample

SPENT = []


def timed(function):
    """A check that asks for the warnings before it is counted once."""

    def run(*arguments, **keywords):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        SPENT.append(0 if keywords else time.perf_counter() - start)
        return result

    return run


def cohort(rows, numbers, flags):
    """Confounded, with a date and a site that are left out."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(rows, numbers)).astype("f4")).add_prefix("x")
    frame = frame.join(
        pd.DataFrame(random.poisson(0.2, (rows, flags)).astype("i1")).add_prefix("c")
    )
    frame["arm"] = draw(random, 1 / (1 + np.exp(-frame.x0)))
    frame["y"] = frame.x0 + frame.arm * frame.x1 + random.normal(size=rows)
    days = pd.to_datetime(random.integers(18_000, 19_000, rows), unit="D")
    return frame.assign(enrolled=days, site=random.integers(40, size=rows))


def main():
    warnings.simplefilter("ignore")
    for kind, name in ((Evidence, "__init__"), (Evidence, "warnings"), (SideSample, "of")):
        setattr(kind, name, timed(getattr(kind, name)))
    table = []
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        # The first is a warm-up.
        for rows, numbers, flags in (
            (500, 5, 0),
            (5_000, 50, 0),
            (200_000, 20, 180),
            (2_000_000, 50, 0),
        ):
            with tempfile.TemporaryDirectory() as folder:
                frame = cohort(rows, numbers, flags)
                for first in range(0, rows, 250_000):
                    frame[first : first + 250_000].to_parquet(Path(folder) / f"{first:08}.parquet")
                SPENT.clear()
                start = time.perf_counter()
                itr_dask.train(folder, treatment="arm", outcome="y", exclude="enrolled,site")
                job = time.perf_counter() - start
            table.append(
                (rows, numbers + flags, round(job, 1), f"{sum(SPENT) / (job - sum(SPENT)):.1%}")
            )
    print(markdown(pd.DataFrame(table[1:], columns=["rows", "features", "seconds", "checks add"])))


if __name__ == "__main__":
    record(main)
