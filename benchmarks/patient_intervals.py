"""How often the intervals of `Rule.details` hold a patient's true effect, and how long they are.

make peers
python -m benchmarks.patient_intervals --rows 1000 5000 --repeats 3 --bcf
python -m benchmarks.patient_intervals --suites aside --rows 20000
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.accuracy import fitted, run_peers
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import SIMULATED, SUITES, make_case

TEST_ROWS = 2_000


def case_of(name, repeat, rows):
    case = make_case(name, repeat, rows)
    return replace(case, test=case.test[:TEST_ROWS], benefit=case.benefit[:TEST_ROWS])


def judged(case, low, high):
    held = (low <= case.benefit) & (case.benefit <= high)
    return {"covered": float(held.mean()), "length": float(np.mean(high - low))}


def ours(name, repeat, rows, method):
    warnings.simplefilter("ignore")
    case = case_of(name, repeat, rows)
    details = fitted(case, method=method).details(case.test)
    found = judged(case, details.low_1.to_numpy(), details.high_1.to_numpy())
    return found | {"supported": float(details.supported.mean())}


def bcf(name, repeat, rows):
    case = case_of(name, repeat, rows)
    return judged(case, **run_peers(case, "bcf.py"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=["general", "nie-wager"])
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000, 5_000, 20_000, 100_000])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--bcf", action="store_true", help="stochtree, on the same draws")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    cases = [
        {"name": name, "repeat": repeat, "rows": rows}
        for rows in given.rows
        for repeat in range(given.repeats)
        for suite in given.suites
        for name in SUITES[suite]
        # The others have their own size, of about 3,600 rows.
        if name in SIMULATED or rows == 5_000
    ]
    own = [case | {"method": given.method} for case in cases]
    runs = run_cases("patient-intervals", ours, own, given.processes)
    if given.bcf:
        theirs = run_cases("patient-intervals-bcf", bcf, cases, given.processes)
        runs = runs.assign(bcf_covered=theirs.covered, bcf_length=theirs.length)
    table = runs.drop(columns=["method", "repeat"]).groupby(["rows", "name"], sort=False).mean()
    if given.bcf:
        table["ratio"] = table.length / table.bcf_length
    print(markdown(table.round(3).reset_index()), end="\n\n")
    by_size = table.groupby("rows")
    print(markdown(by_size.mean().assign(least=by_size.covered.min()).round(3).reset_index()))


if __name__ == "__main__":
    record(main)
