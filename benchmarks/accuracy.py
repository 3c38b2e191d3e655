"""The regret of `auto` beside CausalML's and EconML's, on the same cohorts.

make peers
python -m benchmarks.accuracy
python -m benchmarks.accuracy --rows 200000 --repeats 1
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import NAMES, SIMULATED, make_case
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.rule import Rule
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

HERE = Path(__file__).parent
PEER_PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
PEERS = ["t_learner", "x_learner", "r_learner", "causal_forest"]
QUICK_PEERS = PEERS[:2]


def ours(name, repeat, rows=None):
    case = make_case(name, repeat, rows)
    propensity = "randomized" if case.randomized else "estimate"
    options = TrainOptions(treatment="arm", outcome="y", propensity=propensity, validate=False)
    rule = Rule(train(LocalRunner(), open_table(case.train), options))
    return {"auto": case.regret(rule.predict(case.test)), "members": rule.summary_["members"]}


def peers(name, repeat, rows=None):
    case = make_case(name, repeat, rows)
    features = pd.concat([case.train[case.test.columns], case.test])
    x, test = np.split(pd.get_dummies(features).to_numpy(dtype=float), [len(case.train)])
    names = QUICK_PEERS if rows else PEERS
    arrays = {"x": x, "test": test, "arm": case.train.arm, "y": case.train.y * 1.0}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "case.npz", randomized=case.randomized, **arrays)
        subprocess.run(
            [PEER_PYTHON, "-P", HERE / "scripts" / "peers.py", folder, *names],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        effects = np.load(Path(folder) / "effects.npz")
        return {peer: case.regret(effects[peer] > 0) for peer in names}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cases", nargs="+", choices=NAMES)
    parser.add_argument("--rows", type=int, help="for every simulated case, with the quick peers")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    size, others = ({"rows": given.rows}, QUICK_PEERS) if given.rows else ({}, PEERS)
    names = given.cases or (list(SIMULATED) if given.rows else NAMES)
    cases = [{"name": name, "repeat": r} | size for r in range(given.repeats) for name in names]
    runs = run_cases("accuracy-peers", peers, cases, given.processes)
    runs["auto"] = run_cases("accuracy-auto", ours, cases, given.processes)["auto"]
    table = runs.groupby("name", sort=False)[["auto", *others]].mean()
    best = table[others].min(axis=1)
    table["ratio"] = table["auto"] / best
    print(markdown(table.round(4).reset_index()))
    ratios = table["ratio"].drop("no_heterogeneity", errors="ignore")
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}")
    print(
        "Above 1.25 x the best peer + 0.005:",
        list(table.index[table["auto"] > 1.25 * best + 0.005]),
    )


if __name__ == "__main__":
    main()
