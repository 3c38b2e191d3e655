"""Coverage of `effects` and `value` under each declared design.

python -m benchmarks.designs
"""

import argparse
import warnings
from functools import cache

import numpy as np

import itr_dask
from benchmarks.design_cohorts import DESIGNS, received
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases

ROWS = 1_500


@cache
def population(design):
    study = DESIGNS[design](
        np.random.default_rng(10**6), 400_000 // (12 if design == "prevalence" else 1)
    )
    return study.patients, study.means


def one_run(design, repeat):
    warnings.simplefilter("ignore")
    study, (patients, means) = (
        DESIGNS[design](np.random.default_rng(repeat), ROWS),
        population(design),
    )
    roles = {"treatment": "arm", "outcome": "y", "method": "q-learning"}
    rule = itr_dask.train(study.frame, **roles, **study.options)
    summary, some = rule.summary_, slice(40_000)
    # What the rule loses against the best one is small, so few patients measure it well.
    best = means.min(axis=1) if study.options.get("minimize") else means.max(axis=1)
    loss = best[some] - received(means[some], rule.predict(patients[some]).to_numpy())
    truths = {"effect": np.diff(means).mean(), "value": best.mean() - loss.mean()}
    result = {
        "trusted": summary["trusted"],
        "codes": [each["code"] for each in summary["warnings"]],
    }
    for name, found in (("effect", summary["effects"]["1"]), ("value", summary["value"])):
        result[f"{name}: covers"] = bool(found["low"] < truths[name] < found["high"])
        result[f"{name}: bias in se"] = (found["estimate"] - truths[name]) / found["se"]
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    given = parser.parse_args()
    cases = [{"design": d, "repeat": r} for r in range(given.repeats) for d in given.designs]
    runs = run_cases("designs", one_run, cases).drop(columns=["repeat", "codes"])
    print(markdown(runs.groupby("design", sort=False).mean().round(3).reset_index()))


if __name__ == "__main__":
    record(main)
