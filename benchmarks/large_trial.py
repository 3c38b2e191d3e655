"""Misclassification on scenario 4 with 200,000 rows in 8 partitions, on 2 worker processes.

python -m benchmarks.large_trial
"""

import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import itr_dask
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.experiments.scenarios import Simulation, interaction


def itr(command):
    arguments = [sys.executable, "-m", "itr_dask", *command.split(), "--workers", "2", "--quiet"]
    subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL)


def one_run(method):
    with tempfile.TemporaryDirectory() as folder:
        itr(f"simulate --scenario 4 --rows 200000 --features 10 --partitions 8 --out {folder}/d")
        roles = "--treatment treatment --outcome outcome --propensity randomized"
        itr(f"train {folder}/d {roles} --method {method} --out {folder}/m")
        rule = itr_dask.load(f"{folder}/m")
    new = Simulation(4, 10, seed=1).rows(0, 100_000)
    wrong = rule.predict(new) != np.sign(interaction(4, new.to_numpy()))
    return {"misclassified": float(wrong.mean()), "workers": rule.summary_["training_workers"]}


def main():
    cases = [{"method": method} for method in ("auto", "indirect", "direct-1", "direct-2")]
    print(markdown(pd.DataFrame(run_cases("large-trial", one_run, cases, processes=1)).round(4)))


if __name__ == "__main__":
    record(main)
