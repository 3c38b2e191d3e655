"""A projection of the search's time on many workers, from parts that are timed on one core.

python -m benchmarks.projection

The network is not measured: its two figures below are assumptions.
"""

import time
from functools import cache
from math import ceil

import numpy as np
import pandas as pd
import xgboost

from benchmarks.pages import record
from benchmarks.resumable import markdown
from itr_dask.cohort import Effort
from itr_dask.engine import Placement
from itr_dask.experiments.scenarios import Simulation

ROWS, FEATURES, WORKER_BYTES, ROUNDS = 20_000_000, 50, 8e9, 200
BYTES_PER_SECOND, HOP_SECONDS = 10e9 / 8, 1e-4
FEW, MANY = 50_000, 1_000_000
# The default grid. The later rungs keep the first of these.
DEPTHS = [4, 2, 6]


def seconds(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


@cache
def matrix(rows, bins, weighted_share=1.0):
    frame = Simulation(3, FEATURES, seed=0).rows(0, rows)
    weight = np.arange(rows) < weighted_share * rows
    x = frame.filter(regex="^x").to_numpy(np.float32)
    built = seconds(xgboost.QuantileDMatrix, x, frame.outcome, max_bin=bins, nthread=1)
    built[1].set_weight(weight)
    return built


@cache
def round_seconds(rows, depth, bins, weighted_share=1.0):
    params = {"max_depth": depth, "max_bin": bins, "eta": 0.1, "nthread": 1}
    return seconds(xgboost.train, params, matrix(rows, bins, weighted_share)[1], 20)[0] / 20


def fit_seconds(rows, depth, bins, workers):
    few, many = (round_seconds(count, depth, bins) for count in (FEW, MANY))
    computing = few + (many - few) * (rows / workers - FEW) / (MANY - FEW)
    # Each level of a tree passes its histograms round a ring of the workers, twice.
    sent = (2 - 1 / workers) * 2 ** (depth - 1) * FEATURES * bins * 16
    return ROUNDS * (computing + sent / BYTES_PER_SECOND + depth * 2 * (workers - 1) * HOP_SECONDS)


def search_seconds(workers, in_groups):
    plan, total = Effort(ROWS, FEATURES, 0, 0), 0.0
    placement = Placement(ROWS, FEATURES, workers, WORKER_BYTES)
    rungs = plan.search_rungs(ROWS * 3 // 5, len(DEPTHS), 0)
    for rung in rungs:
        places = placement.worker_groups(rung.rows) if in_groups else 1
        groups = ceil(rung.candidates / ceil(rung.candidates / places))
        each, depths = workers // groups, DEPTHS[: rung.candidates]
        bins = plan.boosting_bins if rung is rungs[-1] else plan.ranking_bins
        fits = [fit_seconds(rung.rows, depth, bins, each) for depth in depths]
        total += matrix(MANY, bins)[0] * rung.rows / each / MANY
        total += max(sum(fits[first::groups]) for first in range(groups))
    return total


def projected(workers):
    final = matrix(MANY, 256)[0] * ROWS / workers / MANY + fit_seconds(ROWS, 4, 256, workers)
    return {
        "workers": workers,
        "search, in groups": search_seconds(workers, in_groups=True),
        "search, in turn": search_seconds(workers, in_groups=False),
        "final fit": final,
    }


def main():
    print(markdown(pd.DataFrame(map(projected, (2, 8, 24, 50))).round().astype(int)))
    print(f"\nOn {MANY:,} rows, the matrix takes {matrix(MANY, 256)[0]:.1f} s. A round of depth 4:")
    for share in (1.0, 0.5):
        print(f"{round_seconds(MANY, 4, 256, share):.3f} s with weight on {share:.0%} of the rows")
    print(f"{round_seconds(MANY // 2, 4, 256):.3f} s on a copy of half of them")


if __name__ == "__main__":
    record(main)
