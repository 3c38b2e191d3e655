"""Regret on a confounded cohort with four arms.

python -m benchmarks.many_arms
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.rule import Rule
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

ARMS = list("ABCD")


def four_arms(rows, seed):
    """The cohort, and each row's true mean under each arm."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 8))).add_prefix("x")
    x0, x1, x2, x3 = frame.to_numpy().T[:4]
    effects = np.column_stack([0 * x0, 1.5 * x0, 2 * x1**2 - 0.8, np.where(x2 > 0.3, 1, -1)])
    means = (1 + 2 * x0 + x3 + x1 * x3)[:, None] + effects
    chances = softmax(0.8 * np.column_stack([0 * x0, x0, x3, -x0 + x2]), axis=1)
    arm = (random.random((rows, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    y = means[np.arange(rows), arm] + random.normal(size=rows)
    return frame.assign(arm=np.array(ARMS)[arm], y=y), pd.DataFrame(means, columns=ARMS)


def regret(recommended, means):
    """The share of the oracle's gain over random assignment that a rule loses."""
    got = means.to_numpy()[np.arange(len(means)), means.columns.get_indexer(recommended)]
    best = means.max(axis=1).mean()
    return float((best - got.mean()) / (best - means.to_numpy().mean()))


def one_run(method, repeat):
    options = TrainOptions(treatment="arm", outcome="y", method=method, validate=False)
    rule = Rule(train(LocalRunner(), open_table(four_arms(8_000, 100 + repeat)[0]), options))
    new, means = four_arms(20_000, 200 + repeat)
    return {"regret": regret(rule.predict(new), means)}


def main():
    methods = ["auto", "indirect", "direct-1", "direct-2"]
    cases = [{"method": method, "repeat": repeat} for repeat in range(3) for method in methods]
    runs = run_cases("many-arms", one_run, cases).groupby("method", sort=False)["regret"]
    print(markdown(runs.agg(["mean", "max"]).round(3).reset_index()))


if __name__ == "__main__":
    record(main)
