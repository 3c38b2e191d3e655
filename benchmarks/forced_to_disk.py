"""The same jobs on 2,000,000 rows, in memory and forced onto the workers' disks.

python -m benchmarks.forced_to_disk
"""

import numpy as np
import pandas as pd

from benchmarks import speed
from benchmarks.cluster import Cluster, finished
from benchmarks.crashes import JOBS
from benchmarks.pages import record
from benchmarks.resumable import markdown


def estimates(tree, path=""):
    """Every estimate in a summary that has a standard error."""
    if isinstance(tree, dict) and tree.get("se") and "estimate" in tree:
        yield path, tree
    elif isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from estimates(branch, f"{path}/{key}")


def compared(data, options):
    with Cluster(2, 6) as cluster:
        _, summary, scores = finished(cluster, data, options)
        _, its_summary, its_scores = finished(cluster, data, options, DASK_ITR__ROWS_ON_DISK="1")
    ours, its = dict(estimates(summary)), dict(estimates(its_summary))
    assert ours.keys() == its.keys()
    changes = [abs(its[k]["estimate"] - each["estimate"]) / each["se"] for k, each in ours.items()]
    return {
        "same recommendation": np.mean((scores > 0) == (its_scores > 0)),
        "largest change of a score": np.abs(its_scores - scores).max(),
        "estimates": len(changes),
        "largest change, in standard errors": max(changes),
    }


def main():
    speed.FOLDER.mkdir(exist_ok=True)
    rows = []
    for name in ("rough", "direct-2"):
        rows.append({"job": name} | compared(JOBS[name][0](), JOBS[name][1]))
        print(rows[-1], flush=True)
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    record(main)
