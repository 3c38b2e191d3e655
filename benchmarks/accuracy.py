"""The regret of `auto` beside CausalML's, EconML's and grf's, on the same cohorts.

make peers
python -m benchmarks.accuracy
python -m benchmarks.accuracy --suite tables-aside --repeats 3 --depths 2 4 --grf
python -m benchmarks.accuracy --suite rough --repeats 3
python -m benchmarks.accuracy --suite aside --rows 1000000 --repeats 1
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import record
from benchmarks.resumable import PEER_PYTHON, RSCRIPT, SCRIPTS, markdown, run_cases
from benchmarks.suite import SIMULATED, SUITES, make_case
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.rule import Rule
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

PEERS = ["x_learner", "t_learner", "r_learner", "causal_forest"]
QUICK_PEERS = PEERS[:2]
DEPTHS = (3, 6)
# A category with more levels goes to XGBoost as it is, and not as indicators.
MOST_INDICATORS = 100


def options_for(case, **options):
    propensity = "randomized" if case.randomized else "estimate"
    return TrainOptions(treatment="arm", outcome="y", propensity=propensity, **options)


def fitted(case, **options):
    return Rule(train(LocalRunner(), open_table(case.train), options_for(case, **options)))


def ours(name, repeat, rows=None):
    case = make_case(name, repeat, rows)
    rule = fitted(case, validate=False)
    scores = rule.decision_function(case.test).to_numpy()[:, 0]
    return {
        "auto": case.regret(scores > 0),
        "slope": float(np.polyfit(scores, case.benefit, 1)[0]) if np.ptp(scores) > 1e-9 else None,
        "spread": float(scores.std()),
        "members": rule.summary_["members"],
    }


def peers(name, repeat, depth, rows=None):
    case = make_case(name, repeat, rows)
    names = PEERS if name in SUITES["general"] and not rows else QUICK_PEERS
    effects = run_peers(case, "peers.py", str(depth), *names)
    return {peer: case.regret(effects[peer] > 0) for peer in names}


def grf(name, repeat, rows=None):
    case = make_case(name, repeat, rows)
    arrays = as_arrays(case)
    with tempfile.TemporaryDirectory() as folder:
        train = np.column_stack([arrays[each] for each in ("arm", "y", "x")])
        for file, values in {"train.csv": train, "test.csv": arrays["test"]}.items():
            pd.DataFrame(values).to_csv(Path(folder) / file, index=False)
        effects = subprocess.check_output([RSCRIPT, SCRIPTS / "forest.R", folder]).split()
    return {"grf": case.regret(np.array(effects, dtype=float) > 0)}


def as_arrays(case):
    features = pd.concat([case.train[case.test.columns], case.test])
    categories = features.select_dtypes("category")
    coded = [name for name in categories if categories[name].nunique() > MOST_INDICATORS]
    features = pd.get_dummies(features.assign(**{c: features[c].cat.codes for c in coded}))
    x, test = np.split(features.to_numpy(dtype=np.float32), [len(case.train)])
    arrays = {"x": x, "test": test, "arm": case.train.arm, "y": case.train.y * 1.0}
    return arrays | {"randomized": case.randomized, "coded": features.columns.isin(coded)}


def run_peers(case, script, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "case.npz", **as_arrays(case))
        subprocess.run(
            [PEER_PYTHON, "-P", SCRIPTS / script, folder, *arguments],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        return dict(np.load(Path(folder) / "effects.npz"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="general")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--rows", type=int, help="for every simulated case, with the quick peers")
    parser.add_argument("--depths", type=int, nargs="+", default=DEPTHS, help="of the peers' trees")
    parser.add_argument("--grf", action="store_true", help="as one more peer")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    size = {"rows": given.rows} if given.rows else {}
    names = given.cases or [name for name in SUITES[given.suite] if name in SIMULATED or not size]
    cases = [{"name": name, "repeat": r} | size for r in range(given.repeats) for name in names]
    at_depths = [case | {"depth": depth} for case in cases for depth in given.depths]
    theirs = run_cases("accuracy-peers", peers, at_depths, given.processes)
    theirs = theirs.groupby(["name", "depth"])[theirs.columns.intersection(PEERS)].mean().unstack()
    theirs.columns = theirs.columns.map("{0[0]}, depth {0[1]}".format)
    if given.grf:
        forests = run_cases("accuracy-grf", grf, cases, given.processes)
        theirs["grf"] = forests.groupby("name").grf.mean()
    runs = run_cases("accuracy-auto", ours, cases, given.processes).groupby("name", sort=False)
    table = runs[["auto"]].mean().assign(peer=theirs.min(axis=1))
    table["which"] = theirs.idxmin(axis=1)
    table = table.assign(ratio=table.auto / table.peer, slope=runs.slope.median())
    print(markdown(table.assign(spread=runs.spread.mean()).round(4).reset_index()))
    varying = table.drop("no_heterogeneity", errors="ignore")
    # A regret of zero would make the geometric mean zero.
    ratios = varying.ratio.clip(lower=0.01)
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}")
    print(f"Ratio of the means: {varying.auto.mean() / varying.peer.mean():.2f}")
    print("Mean regret:", theirs.join(table[["auto", "peer"]]).mean().round(3).to_dict())
    print(f"Median slope of the true benefit on the score: {varying.slope.median():.2f}")
    print("Over 0.01 behind the best peer:", list(table.index[table.auto > table.peer + 0.01]))


if __name__ == "__main__":
    record(main)
