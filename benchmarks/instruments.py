"""The compliers' effect given the features, and the interval under a weak instrument.

python -m benchmarks.instruments accuracy
python -m benchmarks.instruments weak
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases

ROLES = {"treatment": "taken", "outcome": "y", "instrument": "offer", "propensity": "randomized"}
# The mean squared error of grf's instrumental forest, from grf's repository. By the number of
# features that matter and of all features: additive at 1,000 and 2,000 rows, and then the other.
GRF = {
    (2, 10): (0.38, 0.26, 0.48, 0.34),
    (2, 20): (0.47, 0.34, 0.57, 0.41),
    (4, 10): (0.69, 0.51, 0.84, 0.66),
    (4, 20): (0.91, 0.67, 1.05, 0.84),
}


def forest_design(random, rows, k, p, additive):
    """Of Athey, Tibshirani and Wager (2019). Gives the cohort and each row's effect."""
    x, noise = random.normal(size=(rows, p)), random.normal(size=rows)
    offer = random.random(rows) < 2 / 3
    taken = offer & (random.random(rows) < expit(noise))
    effect, base = (
        each.clip(0).sum(axis=1) if additive else each.sum(axis=1).clip(0)
        for each in (x[:, :k], x[:, k : k + 2])
    )
    frame = pd.DataFrame(x).add_prefix("x").assign(offer=offer * 1, taken=taken * 1)
    return frame.assign(y=3 * base + (taken - 0.5) * effect + noise), effect


def one_accuracy(k, p, additive, rows, repeat, method):
    warnings.simplefilter("ignore")
    random = np.random.default_rng([k, p, additive, rows, repeat])
    frame, _ = forest_design(random, rows, k, p, additive)
    new, effect = forest_design(random, 5_000, k, p, additive)
    rule = itr_dask.train(frame, **ROLES, method=method, validate=False)
    return {"error": float(np.mean((rule.decision_function(new).iloc[:, 0] - effect) ** 2))}


def weak_design(random, rows):
    """Of DoubleML's example. The effect is 1, and 8% comply."""
    spread = 0.5 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    x = random.multivariate_normal(np.zeros(20), spread, rows)
    u, v = random.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], rows).T
    offer = random.integers(2, size=rows)
    taken = (0.2 * offer + v > 0) * 1
    y = taken + x @ (1 / np.arange(1, 21) ** 2) + u
    return pd.DataFrame(x).add_prefix("x").assign(offer=offer, taken=taken, y=y)


def one_weak(rows, repeat):
    warnings.simplefilter("ignore")
    frame = weak_design(np.random.default_rng([rows, repeat]), rows)
    summary = itr_dask.train(frame, **ROLES, method="q-learning", outer_folds=2).summary_
    covers = summary["effects"]["1"]["low"] < 1 < summary["effects"]["1"]["high"]
    return {
        "trusted": summary["trusted"],
        "covers": covers,
        "covers or is not trusted": covers or not summary["trusted"],
        "personalize": summary["verdict"] == "personalize",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["accuracy", "weak"])
    parser.add_argument("--method", default="auto")
    parser.add_argument("--repeats", type=int)
    given = parser.parse_args()
    if given.study == "weak":
        repeats = range(given.repeats or 100)
        cases = [{"rows": n, "repeat": r} for n in (500, 2_000, 5_000) for r in repeats]
        table = run_cases("weak", one_weak, cases).drop(columns="repeat").groupby("rows").mean()
        print(markdown(table.round(3).reset_index()))
        return
    cells = [
        {"k": k, "p": p, "additive": additive, "rows": rows, "grf": error}
        for (k, p), errors in GRF.items()
        for (additive, rows), error in zip(product((1, 0), (1_000, 2_000)), errors, strict=True)
    ]
    keys = ["k", "p", "additive", "rows"]
    cases = [
        {key: cell[key] for key in keys} | {"repeat": repeat, "method": given.method}
        for cell in cells
        for repeat in range(given.repeats or 10)
    ]
    errors = run_cases("instruments", one_accuracy, cases).groupby(keys).error.mean()
    table = pd.DataFrame(cells).join(errors, on=keys).eval("ratio = error / grf")
    print(markdown(table.round(2)))
    print(f"Geometric mean of the ratios: {np.exp(np.log(table.ratio).mean()):.2f}")


if __name__ == "__main__":
    record(main)
