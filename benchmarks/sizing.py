"""A worker's peak memory, and bytes exchanged in each round of a shared fit.

python -m benchmarks.sizing

Bytes are counted on the loopback interface, so nothing else should be using it.
"""

import pandas as pd
import psutil

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from benchmarks.speed import FOLDER, TRIAL, cohort, train

FEW, MANY = 2_000_000, 5_000_000
BOOSTING = f"{TRIAL} --method direct-2 --no-tune --param n_estimators=5"
JOBS = {
    "auto": TRIAL,
    "direct-2, one fit": f"{BOOSTING} --no-validate",
    "direct-2, validated": BOOSTING,
}


def memory(job, features):
    """The larger worker's peak. Each of the two holds half of the rows."""
    low, high = (train((rows, features), JOBS[job])["worker_gb"] for rows in (FEW, MANY))
    return {f"gb_at_{FEW}": round(low, 2), f"gb_at_{MANY}": round(high, 2)}


def exchange(features, depth, workers):
    size, sent = (200_000, features), []
    cohort(*size)
    for rounds in (10, 60):
        before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
        params = f"--param n_estimators={rounds} --param max_depth={depth}"
        train(size, f"{TRIAL} --method direct-2 --no-tune --no-validate {params}", workers)
        sent.append(psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before)
    histograms = 2 ** (depth - 1) * features * 256 * 16
    return {
        "mb_per_round_and_worker": round((sent[1] - sent[0]) / 50 / workers / 1e6, 2),
        "by_formula": round((2 - 1 / workers) * histograms / 1e6, 2),
    }


def main():
    FOLDER.mkdir(exist_ok=True)
    jobs = [{"job": job, "features": 50} for job in JOBS]
    shapes = [(50, 4, 2), (10, 6, 2), (50, 4, 4)]
    fits = pd.DataFrame(shapes, columns=["features", "depth", "workers"]).to_dict("records")
    print(markdown(run_cases("memory", memory, jobs, processes=1)), end="\n\n")
    print(markdown(run_cases("exchange", exchange, fits, processes=1)))


if __name__ == "__main__":
    record(main)
