"""Dosing rules: their true value, the coverage of their intervals, and false verdicts.

python -m benchmarks.doses --suite chen --rows 800 --repeats 20 --plain
python -m benchmarks.doses --suite tuned aside --rows 10000 --repeats 3 --plain
python -m benchmarks.doses --suite null --rows 2000 --repeats 40
"""

import argparse
import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import xgboost

import itr_dask
from benchmarks.dose_cohorts import ASIDE, CASES, CHEN, NULL, TUNED
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.treatments import doses as treatment

SUITES = {"chen": CHEN, "tuned": TUNED, "aside": ASIDE, "null": NULL}
TEST_ROWS, TEST_SEED = 10_000, 10**6


def holds(interval, truth):
    return interval["low"] <= truth <= interval["high"]


def ours(name, rows, repeat):
    warnings.simplefilter("ignore")
    case = CASES[name]
    held_out = treatment.HeldOutResponses
    with patch.object(held_out, "tested", autospec=True, side_effect=held_out.tested) as spy:
        rule = itr_dask.train(case.draw(rows, repeat), treatment="dose", outcome="y", dose=True)
    test, summary = case.draw(TEST_ROWS, TEST_SEED + repeat), rule.summary_
    final, responses = rule._fitted.policy, spy.call_args.args[0].responses
    x = test.filter(regex="^x").to_numpy("float32")
    # `value` is of the validation rules. The test rows' own noise is taken out of each truth.
    by_fold = [replace(final, surface=each.surface).doses(x) for each in responses]
    shift = case.correction(test)
    tested = np.mean([case.value(test, doses) for doses in by_fold]) + shift
    curve = [
        holds(point["value"], case.value(test, np.full(TEST_ROWS, point["dose"])) + shift)
        for point in summary["dose_response"]
    ]
    return judged(case, test, rule.predict(test).to_numpy()) | {
        "personalize": summary["verdict"] == "personalize",
        "trusted": summary["trusted"],
        "grave": [each["code"] for each in summary["warnings"] if each["severity"] == "grave"],
        "value_covered": bool(holds(summary["value"], tested)),
        "value_error": (summary["value"]["estimate"] - tested) / summary["value"]["se"],
        "curve_covered": float(np.mean(curve)),
    }


def plain(name, rows, repeat):
    """XGBoost on the features and the dose, maximised on a grid."""
    case = CASES[name]
    frame, test = case.draw(rows, repeat), case.draw(TEST_ROWS // 5, TEST_SEED + repeat)
    model = xgboost.XGBRegressor(n_estimators=300, max_depth=5, learning_rate=0.08, n_jobs=1)
    model.fit(frame.drop(columns="y"), frame.y)
    grid = np.unique(np.quantile(frame.dose, np.linspace(0.01, 0.99, 40), method="nearest"))
    values = [model.predict(test.drop(columns="y").assign(dose=dose)) for dose in grid]
    return judged(case, test, grid[np.argmax(values, axis=0)])


def judged(case, test, doses):
    test, doses = test[:4_000], doses[:4_000]
    (single, best), value = case.best_values(test), case.value(test, doses)
    kept = (value - single) / (best - single) if best - single > 0.05 else np.nan
    return {"value": value + case.correction(test), "kept": kept}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=["chen"])
    parser.add_argument("--only", nargs="+", default=CASES, help="names of cases")
    parser.add_argument("--rows", type=int, default=800)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--plain", action="store_true", help="XGBoost too, on the same draws")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    cases = [
        {"name": name, "rows": given.rows, "repeat": repeat}
        for repeat in range(given.repeats)
        for suite in given.suite
        for name in SUITES[suite]
        if name in given.only
    ]
    runs = run_cases("doses", ours, cases, given.processes)
    if given.plain:
        theirs = run_cases("doses-plain", plain, cases, given.processes)
        runs = runs.assign(plain_value=theirs.value, plain_kept=theirs.kept)
    table = runs.drop(columns=["rows", "repeat", "grave"]).groupby("name", sort=False).mean()
    table.loc["all"] = table.mean()
    print(markdown(table.round(3).reset_index().astype(object).fillna("")))


if __name__ == "__main__":
    record(main)
