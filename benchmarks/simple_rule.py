"""Where the truth is a tree of depth two, how much of the full rule's gain does the tree keep?

python -m benchmarks.simple_rule
"""

import argparse
import zlib

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.rule import Rule
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

TEST_ROWS = 50_000
TREES = {
    "segment": lambda x: np.where((x.x0 > 0.2) & (x.x1 < 0.4), 1.0, -0.6),
    "three features": lambda x: np.where(np.where(x.x0 > 0, x.x1 > 0.3, x.x2 < -0.2), 0.8, -0.8),
    "crossed": lambda x: np.where((x.x0 > 0.1) == (x.x1 > -0.1), 0.8, -0.8),
}
# Rows, and the log-odds of a yes/no outcome.
OUTCOMES = {"continuous": (3_000, None), "1% buy": (64_000, -4.8)}


def follow(node, frame):
    """The arms that the summary's tree gives, by its own words."""
    if "arm" in node:
        return np.full(len(frame), int(node["arm"]))
    passes = frame.eval(node["condition"].removesuffix(" (or is missing)"))
    return np.where(passes, follow(node["yes"], frame), follow(node["no"], frame))


def one_study(tree, outcome, repeat):
    random = np.random.default_rng([zlib.crc32(f"{tree}{outcome}".encode()), repeat])
    rows, log_odds = OUTCOMES[outcome]
    x = pd.DataFrame(random.uniform(-1, 1, (rows + TEST_ROWS, 20))).add_prefix("x")
    arm, baseline, change = random.integers(2, size=len(x)), x.x3 + x.x0 / 2, TREES[tree](x)
    if log_odds:
        benefit = expit(log_odds + baseline + change) - expit(log_odds + baseline)
        y = random.random(len(x)) < expit(log_odds + baseline) + arm * benefit
    else:
        benefit, y = change / 2, baseline + arm * change / 2 + random.normal(size=len(x))
    options = TrainOptions(treatment="arm", outcome="y", propensity="randomized", outer_folds=2)
    rule = Rule(train(LocalRunner(), open_table(x.assign(arm=arm, y=y)[:rows]), options))
    new, benefit = x[rows:], np.asarray(benefit)[rows:]
    arms = {"best": benefit > 0, "full": rule.decision_function(new).to_numpy()[:, 0] > 0}
    arms["simple"] = follow(rule.summary_["simple_rule"]["tree"], new)
    return {name: np.mean(each * benefit) - max(benefit.mean(), 0) for name, each in arms.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    kinds = [{"tree": tree, "outcome": outcome} for outcome in OUTCOMES for tree in TREES]
    cases = [kind | {"repeat": repeat} for repeat in range(given.repeats) for kind in kinds]
    runs = run_cases("simple-rule", one_study, cases, given.processes)
    gains = runs.groupby(["outcome", "tree"], sort=False)[["best", "full", "simple"]].mean()
    shares = {"full of best": gains.full / gains.best, "simple of full": gains.simple / gains.full}
    print(markdown(pd.DataFrame(shares).round(2).reset_index()))


if __name__ == "__main__":
    record(main)
