"""The regret of `auto` beside CausalML's and EconML's, on the same cohorts.

make peers
python -m benchmarks.accuracy
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import NAMES, make_case
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

HERE = Path(__file__).parent
PEER_PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
PEERS = ["t_learner", "x_learner", "r_learner", "causal_forest"]


def ours(name, repeat):
    case = make_case(name, repeat)
    propensity = "randomized" if case.randomized else "estimate"
    options = TrainOptions(treatment="arm", outcome="y", propensity=propensity, validate=False)
    rule = train(LocalRunner(), open_table(case.train), options)
    return {"auto": case.regret(rule.predict(case.test)), "members": rule.summary_["members"]}


def peers(name, repeat):
    case = make_case(name, repeat)
    features = pd.concat([case.train[case.test.columns], case.test])
    x, rows = pd.get_dummies(features).to_numpy(dtype=float), len(case.train)
    arrays = {"x": x[:rows], "test": x[rows:], "arm": case.train.arm, "y": case.train.y * 1.0}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "case.npz", randomized=case.randomized, **arrays)
        subprocess.run(
            [PEER_PYTHON, "-P", HERE / "scripts" / "peers.py", folder],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        effects = np.load(Path(folder) / "effects.npz")
        return {peer: case.regret(effects[peer] > 0) for peer in PEERS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cases", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    cases = [{"name": name, "repeat": r} for r in range(given.repeats) for name in given.cases]
    runs = run_cases("accuracy-peers", peers, cases, given.processes)
    runs["auto"] = run_cases("accuracy-auto", ours, cases, given.processes)["auto"]
    table = runs.groupby("name", sort=False)[["auto", *PEERS]].mean()
    best = table[PEERS].min(axis=1)
    table["ratio"] = table["auto"] / best
    print(markdown(table.round(3).reset_index()))
    ratios = table["ratio"].drop("no_heterogeneity", errors="ignore")
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}")
    print(
        "Above 1.25 x the best peer + 0.005:",
        list(table.index[table["auto"] > 1.25 * best + 0.005]),
    )


if __name__ == "__main__":
    main()
