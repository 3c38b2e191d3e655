"""The error of `auto`'s scores on IHDP (Hill 2011): real features, and simulated outcomes.

ITR_REAL_DATA=FOLDER python -m benchmarks.ihdp

The file has realizations 1 and 2. The others are drawn here from Hill's response surface B.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.accuracy import fitted
from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import REAL_DATA, Case

IN_FILE = 2


def realization(number):
    rows = pd.read_csv(REAL_DATA / "ihdp.csv").query(f"realization == {min(number, IN_FILE)}")
    x = rows.filter(regex="^x")
    if number > IN_FILE:
        random = np.random.default_rng(number)
        slopes = random.choice([0, 0.1, 0.2, 0.3, 0.4], x.shape[1], p=[0.6, 0.1, 0.1, 0.1, 0.1])
        mu0, mu1 = np.exp((x + 0.5) @ slopes), x @ slopes
        mu1 += 4 - (mu1 - mu0)[rows.arm == 1].mean()
        y = np.where(rows.arm == 1, mu1, mu0) + random.normal(size=len(x))
        rows = rows.assign(mu0=mu0, mu1=mu1, y=y, test=1 * (random.random(len(x)) < 0.1))
    train, test = x.assign(arm=rows.arm, y=rows.y)[rows.test == 0], rows.test == 1
    benefit = (rows.mu1 - rows.mu0).to_numpy()
    return Case(train, x[test], benefit[test], False, benefit[~test].mean())


def error(number):
    case = realization(number)
    scores = fitted(case, validate=False).decision_function(case.test).to_numpy()[:, 0]
    return {"error": np.sqrt(np.mean((scores - case.benefit) ** 2)), "spread": case.benefit.std()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realizations", type=int, default=22)
    cases = [{"number": 1 + each} for each in range(parser.parse_args().realizations)]
    runs = run_cases("ihdp", error, cases)
    print(markdown(runs.round(3)), end="\n\n")
    print(f"In the file: {runs.error[:IN_FILE].mean():.3f}")
    print(runs.error[IN_FILE:].agg(["mean", "median"]).round(3).to_string())


if __name__ == "__main__":
    main()
