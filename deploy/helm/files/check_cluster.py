"""For `helm test`: the workers have the job's version, and can share a fit with each other."""

import sys

import numpy as np
import pandas as pd
from distributed import Client

import itr_dask
from itr_dask.engine.preflight import require_same_version

# Too many for one worker to fit alone.
ROWS = 120_000

random = np.random.default_rng(0)
trial = pd.DataFrame({"x": random.normal(size=ROWS), "arm": random.integers(0, 2, ROWS)})
trial["y"] = trial.x * trial.arm + random.normal(size=ROWS)
once = {"tune": False, "validate": False, "param": {"n_estimators": 3}}

with Client() as client:
    require_same_version(client)
    workers = len(client.nthreads())
    rule = itr_dask.train(
        trial, treatment="arm", outcome="y", propensity="randomized", method="direct-2", **once
    )
shared = rule.summary_["training_workers"]
print(f"{shared} of {workers} workers shared a fit.")
sys.exit(shared < workers)
