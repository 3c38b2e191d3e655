"""Kill a job that has --checkpoint at several moments, and run it again.

python -m benchmarks.crashes

The victim is in turn the client, the scheduler and everything. Run it on a quiet machine.
"""

import argparse
import time
from itertools import cycle

import numpy as np
import pandas as pd

from benchmarks import speed
from benchmarks.cluster import Cluster, finished, kill, start_training
from benchmarks.pages import record
from benchmarks.resumable import markdown

# As shares of the unbroken run's time.
MOMENTS = [0.75, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.82, 0.88]
VICTIMS = ("everything", "client", "scheduler")
JOBS = {
    "rough": (lambda: speed.rough_cohort("three_way", 2_000_000), ""),
    "smooth": (lambda: speed.cohort(2_000_000), speed.TRIAL),
    "direct-2": (lambda: speed.cohort(2_000_000), speed.SEARCH),
}
KEEPING = f"--checkpoint {speed.FOLDER / 'checkpoint'}"


def broken(data, options, seconds, victim):
    with Cluster(2, 6) as cluster:
        job = start_training(cluster, data, options)
        time.sleep(seconds)
        assert job.poll() is None, "The job was over before its moment."
        for process in [job] * (victim != "scheduler") + [cluster.scheduler] * (victim != "client"):
            kill(process)
        if victim == "client":
            return finished(cluster, data, options)
        if victim == "scheduler":
            assert job.wait(120) == 1
    with Cluster(2, 6) as cluster:
        return finished(cluster, data, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", choices=JOBS, default="rough")
    parser.add_argument("--moments", type=float, nargs="+", default=MOMENTS)
    given = parser.parse_args()
    speed.FOLDER.mkdir(exist_ok=True)
    data, options, unbroken, rows = JOBS[given.job][0](), JOBS[given.job][1], [], []
    for own in (options, options := f"{options} {KEEPING}"):
        with Cluster(2, 6) as cluster:
            unbroken.append(finished(cluster, data, own))
    (plain, summary, scores), (whole, *_) = unbroken
    print(f"Unbroken: {plain:.1f} seconds, and {whole:.1f} with --checkpoint", flush=True)
    for moment, victim in zip(given.moments, cycle(VICTIMS)):
        seconds, again, its_scores = broken(data, options, moment * whole, victim)
        rows.append(
            {
                "moment": moment,
                "killed": victim,
                "resumed": again["resumed"],
                "rerun, as a share of the whole": round(seconds / whole, 2),
                "largest change of a score": np.abs(its_scores - scores).max(),
                "change of the value": again["value"]["estimate"] - summary["value"]["estimate"],
            }
        )
        print(rows[-1], flush=True)
    print(markdown(pd.DataFrame(rows).sort_values("moment")))


if __name__ == "__main__":
    record(main)
