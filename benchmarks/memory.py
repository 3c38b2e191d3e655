"""Do workers with little memory give the same rule as workers with much?

python -m benchmarks.memory
"""

import numpy as np
import pandas as pd

from benchmarks.cluster import Cluster, finished
from benchmarks.pages import record
from benchmarks.resumable import markdown
from benchmarks.speed import FOLDER, TRIAL, cohort

# The first is about as large as a task may be. The second has shared fits and a search on samples.
JOBS = [
    ((90_000, 125), "direct-2"),
    ((150_000, 125), "direct-2"),
    ((90_000, 125), "auto"),
]
SHORT = "--param n_estimators=25 --folds 2"
GIGABYTES = (1.25, 4)


def runs(size, method):
    first = None
    for gigabytes in GIGABYTES:
        with Cluster(2, gigabytes) as cluster:
            _, summary, scores = finished(
                cluster, cohort(*size), f"{TRIAL} --method {method} {SHORT}"
            )
        first = first or (scores, summary)
        yield {"rows": size[0], "features": size[1], "method": method, "GB a worker": gigabytes} | {
            "same": np.array_equal(scores, first[0]) and summary == first[1],
            "training_workers": summary["training_workers"],
        }


def main():
    FOLDER.mkdir(exist_ok=True)
    print(markdown(pd.DataFrame(each for job in JOBS for each in runs(*job))))


if __name__ == "__main__":
    record(main)
