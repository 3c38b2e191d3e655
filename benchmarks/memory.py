"""Do workers with little memory give the same rule as workers with much?

python -m benchmarks.memory
"""

import numpy as np
import pandas as pd

import itr_dask
from benchmarks.resumable import markdown
from benchmarks.speed import FOLDER, TRIAL, cohort, train_on_own_cluster

# The first is about as large as a task may be. The second has shared fits and a search on samples.
JOBS = [
    ((90_000, 125), "direct-2"),
    ((150_000, 125), "direct-2"),
    ((90_000, 125), "auto"),
]
SHORT = "--param n_estimators=25 --folds 2"
MEMORY = ["1GB", "2GB"]


def runs(size, method):
    data, first = cohort(*size), None
    rows = pd.read_parquet(data).head(20_000)
    for memory in MEMORY:
        measured = train_on_own_cluster(data, f"{TRIAL} --method {method} {SHORT}", memory)
        rule = itr_dask.load(FOLDER / "model")
        found = rule.decision_function(rows).to_numpy(), rule.summary_
        first = first or found
        yield {"rows": size[0], "features": size[1], "method": method, "memory": memory} | {
            "same": np.array_equal(found[0], first[0]) and found[1] == first[1],
            "training_workers": rule.summary_["training_workers"],
            "worker_gb": round(measured["worker_gb"], 2),
        }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    print(markdown(pd.DataFrame(each for job in JOBS for each in runs(*job))))
