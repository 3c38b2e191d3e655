"""Fit the weights of the terms in single patients' intervals: `Weights` in `details/intervals.py`.

make peers
python -m benchmarks.interval_weights

They minimise the interval score of Gneiting and Raftery (2007): the length, plus a price for how
far the truth lies outside. A cohort's score counts by its logarithm, so that units do not matter.
"""

import argparse
import warnings
from dataclasses import astuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from benchmarks.accuracy import fitted
from benchmarks.patient_intervals import case_of
from benchmarks.resumable import markdown, run_cases
from benchmarks.suite import SUITES
from itr_dask.details.held_out import HeldOut
from itr_dask.details.intervals import WEIGHTS, Weights, calibrated
from itr_dask.policy.details.intervals import Calibration

# The rows of each suite's cohorts. The sets that were set aside play no part.
SIZES = {"general": [1_500], "nie-wager": [1_000, 5_000], "rough": [20_000]}
SIZES["tables-explained"] = [None]
# No other benchmark draws these.
FIRST_REPEAT = 100
PATIENTS = 500
# The share that the score aims to miss. It is under 5%, since `auto` was developed on these kinds
# of cohort, and does worse on others.
MISSED = 0.025


def recorded(name, repeat, rows):
    """All that goes into some new patients' intervals, and their true benefits."""
    warnings.simplefilter("ignore")
    case = case_of(name, repeat, rows)
    with patch("itr_dask.details.fitting.calibrated", wraps=calibrated) as fitting:
        rule = fitted(case)
    with patch.object(
        Calibration, "interval", autospec=True, side_effect=Calibration.interval
    ) as use:
        rule.details(case.test[:PATIENTS])
    found, *sample = fitting.call_args.args
    return {
        "found": astuple(found),
        "sample": np.array(sample)[:, :PATIENTS].tolist(),
        "patients": np.array(use.call_args.args[1:]).tolist(),
        "truth": case.benefit[:PATIENTS].tolist(),
    }


def judged(run, weights):
    """The share covered, the mean length and the score."""
    calibration = calibrated(HeldOut(*run.found), *run.sample, weights)
    low, high = calibration.interval(*run.patients).T
    outside, length = np.maximum(low - run.truth, run.truth - high).clip(0), np.mean(high - low)
    return np.mean(outside == 0), length, length + 2 / MISSED * outside.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    cases = [
        {"name": name, "repeat": FIRST_REPEAT + repeat, "rows": rows}
        for repeat in range(parser.parse_args().repeats)
        for suite, sizes in SIZES.items()
        for name in SUITES[suite]
        for rows in sizes
    ]
    table = run_cases("interval-weights", recorded, cases)
    arrays = {name: table[name].map(np.array) for name in ("sample", "patients", "truth")}
    runs = list(table.assign(**arrays).itertuples())

    def loss(roots):
        return np.mean([np.log(judged(run, Weights(*roots**2))[2]) for run in runs])

    best = Weights(*(minimize(loss, np.sqrt(WEIGHTS), method="Powell").x ** 2).round(2).tolist())
    for label, weights in {"now": WEIGHTS, "fitted": best}.items():
        table[[f"covered {label}", f"length {label}"]] = [judged(r, weights)[:2] for r in runs]
    kinds = table.groupby("name", sort=False)[list(table.columns[-4:])].mean()
    print(
        markdown(kinds.round(3).reset_index()), kinds.mean().round(3).to_string(), best, sep="\n\n"
    )


if __name__ == "__main__":
    main()
