"""The paper's three methods with search and validation, beside the exhaustive search.

python -m benchmarks.search

Run it on a quiet Linux machine, for about three hours. It leaves 3 GB in the temporary folder.
"""

import argparse
import json
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from distributed import Client

import itr_dask
from benchmarks import speed
from benchmarks.pages import record
from benchmarks.processes import measure
from benchmarks.resumable import RUNS, markdown
from benchmarks.speed import FOLDER, ITR, LARGE, LOOPBACK, ROLES, TEST_ROWS
from benchmarks.suite import make_case
from itr_dask.cohort import Effort
from itr_dask.engine import ClusterRunner
from itr_dask.experiments.scenarios import Simulation, interaction
from itr_dask.intake.analysis import Analysis
from itr_dask.options import TrainOptions, parse
from itr_dask.search import choose
from itr_dask.tables import open_table
from itr_dask.workflows.preparation import prepare
from itr_dask.workflows.train import check_training

METHODS = ["direct-2", "direct-1", "indirect"]
# The rough cohort needs deep trees, which small samples do not favour.
CASES = [3, 5, 2, 4, 1, "three_way"]
SEARCHED = ["max_depth", "learning_rate", "n_estimators"]


def cohort(case):
    if isinstance(case, str):
        return speed.rough_cohort(case, LARGE[0])
    path = FOLDER / f"scenario-{case}"
    if not path.exists():
        size = f"--rows {LARGE[0]} --features {LARGE[1]}"
        measure(ITR, *f"simulate --scenario {case} {size}".split(), "--out", path)
    return path


def propensity(case):
    return "estimate" if isinstance(case, str) else "randomized"


def judged(case, rule):
    """The share of new rows that it misclassifies or, on a rough cohort, its regret."""
    if isinstance(case, str):
        rough = make_case(case, 0, TEST_ROWS)
        error = rough.regret(rule.predict(rough.test))
    else:
        frame = Simulation(case, LARGE[1], seed=1).rows(0, TEST_ROWS).filter(regex="^x")
        error = (rule.predict(frame) != np.sign(interaction(case, frame.to_numpy()))).mean()
    return {"error": float(error), "chosen": [rule.summary_["params"][name] for name in SEARCHED]}


def halving(case, method):
    options = f"{ROLES} --propensity {propensity(case)} --method {method} --workers 2 --overwrite"
    result = measure(ITR, "train", cohort(case), *options.split(), "--out", FOLDER / "model")
    return result | judged(case, itr_dask.load(FOLDER / "model"))


def exhaustive(case, method):
    """Every candidate of a smaller cohort's grid, on all the rows of the same fold."""
    given = {"treatment": "treatment", "outcome": "outcome", "method": method}
    given["propensity"] = propensity(case)
    options = parse(TrainOptions, given | {"param": {"learning_rate": [0.1, 0.3]}})
    usual = Effort.of
    one_rung = patch.object(
        Effort, "of", lambda *sizes: replace(usual(*sizes), first_rung_rows=LARGE[0])
    )
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client, one_rung:
        runner = ClusterRunner(client)
        job = check_training(runner, open_table(cohort(case)), options)
        prepare(analysis := Analysis(runner, job.study, options), job.treatment)
        plan = job.plan.suited_to(analysis.cohort.info.effort)
        choice = choose(analysis.cohort.training(plan.outer[0]), job.space, plan.search)
        fixed = {"param": choice.params, "tune": False, "validate": False}
        return judged(case, itr_dask.train(cohort(case), **given, **fixed))


def plain():
    return speed.plain_train(LARGE)


JOBS = {
    # The machine's pace drifts, so the plain script is timed again before each case.
    **{
        name: job
        for case in CASES
        for name, job in [
            (f"{case} plain", plain),
            *((f"{case} {method} halving", partial(halving, case, method)) for method in METHODS),
        ]
    },
    **{
        f"{case} {method} exhaustive": partial(exhaustive, case, method)
        for case in CASES
        for method in METHODS
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", nargs="+", default=[], help="jobs whose names hold these words")
    parser.add_argument("--only", nargs="+", default=[""], help="likewise, the jobs to run")
    given, path = parser.parse_args(), RUNS / "search.json"
    for folder in (RUNS, FOLDER):
        folder.mkdir(exist_ok=True)
    runs = json.loads(path.read_text()) if path.exists() else {}
    for name, job in JOBS.items():
        wanted = any(word in name for word in given.only)
        if wanted and name not in runs and not any(word in name for word in given.skip):
            runs[name] = job()
            path.write_text(json.dumps(runs, indent=1))
    table = pd.DataFrame.from_dict(runs, orient="index")
    table["B"] = table.seconds / table.seconds.where(table.index.str.endswith("plain")).ffill()
    print(markdown(table.round(4).reset_index().astype(object).fillna("")))


if __name__ == "__main__":
    record(main)
