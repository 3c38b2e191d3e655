"""The error of `auto`'s scores on IHDP (Hill 2011): real features, and simulated outcomes.

ITR_REAL_DATA=FOLDER python -m benchmarks.ihdp
"""

import argparse

import numpy as np

from benchmarks.accuracy import fitted
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import IHDP_IN_FILE, ihdp


def error(number):
    case = ihdp(number)
    scores = fitted(case, validate=False).decision_function(case.test).to_numpy()[:, 0]
    return {"error": np.sqrt(np.mean((scores - case.benefit) ** 2)), "spread": case.benefit.std()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realizations", type=int, default=22)
    cases = [{"number": 1 + each} for each in range(parser.parse_args().realizations)]
    runs = run_cases("ihdp", error, cases)
    print(markdown(runs.round(3)), end="\n\n")
    print(f"In the file: {runs.error[:IHDP_IN_FILE].mean():.3f}")
    print(runs.error[IHDP_IN_FILE:].agg(["mean", "median"]).round(3).to_string())


if __name__ == "__main__":
    record(main)
