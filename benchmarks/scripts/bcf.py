"""Bayesian causal forests on FOLDER/case.npz, in the peers' environment: python bcf.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from stochtree import BCFModel

folder = Path(sys.argv[1])
case = dict(np.load(folder / "case.npz"))
# It takes no missing values, so gaps get the mean and an indicator.
gappy, mean = np.isnan(case["x"]).any(axis=0), np.nanmean(case["x"], axis=0)
x, test = (
    np.column_stack([np.where(np.isnan(rows), mean, rows), np.isnan(rows[:, gappy])]).astype(float)
    for rows in (case["x"], case["test"])
)
model = BCFModel()
model.sample(
    X_train=x,
    Z_train=case["arm"].astype(float),
    y_train=case["y"],
    X_test=test,
    Z_test=np.ones(len(test)),
    num_gfr=4,
    num_mcmc=100,
    general_params={
        "num_chains": 4,
        "num_threads": 1,
        "random_seed": 0,
        "propensity_covariate": "none" if case["randomized"] else "prognostic",
    },
)
low, high = np.quantile(model.tau_hat_test, [0.025, 0.975], axis=1)
np.savez(folder / "effects.npz", low=low, high=high)
