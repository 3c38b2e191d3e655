"""A short run of each benchmark behind the README's figures, beside what it gave before.

make benchmarks

The draws are fixed, so a figure other than a time moves only if the code, a library or the kind of
processor has changed.
These runs are too few to stand for the long studies, but they say which of those to run again.
After a change that should move a figure, `--accept` writes the new ones to `headlines.json`.
"""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import (
    accuracy,
    confounding,
    designs,
    doses,
    feeds,
    ihdp,
    patient_intervals,
    regimes,
    search,
    speed,
    trust,
)
from benchmarks.processes import measure
from benchmarks.resumable import HERE, RUNS, markdown, run_cases
from benchmarks.suite import REAL_DATA, SUITES

ACCEPTED = HERE / "headlines.json"
# Relative changes that count. Times are single runs, each as a multiple of the plain script's.
ACCURACY, TIME = 0.05, 0.25
NEEDS_FILES = ("acic_1", "acic_4")


def runs(function, cases, **fixed):
    (RUNS / "headlines.jsonl").unlink(missing_ok=True)
    return run_cases("headlines", function, [case | fixed for case in cases])


def each(key, values):
    return [{key: value} for value in values if value not in NEEDS_FILES]


def paper():
    with tempfile.TemporaryDirectory() as folder:
        methods = ["--methods", "auto,indirect,direct-1,direct-2"]
        measure(speed.ITR, "reproduce", "--out", Path(folder) / "study", "--repeats", 1, *methods)
        errors = pd.read_csv(Path(folder) / "study" / "runs.csv").groupby("method").error.mean()
    return errors.add_prefix("the paper's cells, misclassified by ").to_dict()


def regrets():
    return {
        f"regret, {suite}": runs(accuracy.ours, each("name", SUITES[suite]), repeat=0).auto.mean()
        for suite in ("tables-aside", "general", "aside")
    }


def infant_health():
    if not REAL_DATA.exists():
        return {}
    return {"IHDP, error": runs(ihdp.error, each("number", range(1, 9))).error.mean()}


def intervals():
    rough = each("name", SUITES["aside"])
    patients = runs(patient_intervals.ours, rough, repeat=0, rows=20_000, method="auto")
    confounded = runs(confounding.one_study, each("repeat", range(12)), kind="thresholds")
    designed = runs(designs.one_run, each("design", designs.DESIGNS), repeat=0)
    return {
        "single patients, missed": 1 - patients.covered.mean(),
        "single patients, length": patients.length.mean(),
        "rough confounding, error of the effect in se": confounded.effect_bias_in_se.abs().mean(),
        "rough confounding, error of the value in se": confounded.value_bias_in_se.abs().mean(),
        "designs, error of the effect in se": designed["effect: bias in se"].abs().mean(),
    }


def dosing():
    kept = runs(doses.ours, each("name", doses.SUITES["aside"]), rows=10_000, repeat=0).kept
    return {"doses, share of the gain lost": 1 - kept.mean()}


def courses():
    found = runs(regimes.value_of, each("name", regimes.PUBLIC), rows=500, method="auto", repeat=0)
    best, _, sd = np.transpose([regimes.bounds(name) for name in found.name])
    return {"regimes, regret in sd": ((best - found.value) / sd).mean()}


def checks():
    flawed = runs(
        trust.one_flawed, each("kind", trust.KINDS), repeat=0, aside=True, method="q-learning"
    )
    spoilt = feeds.table(
        runs(feeds.spoilt, each("name", list(feeds.RULES)[:2]), seed=20, aside=True)
    )
    return {
        "flawed cohorts, silently wrong": flawed["silently wrong"].mean(),
        "flawed cohorts, stopped": flawed.stopped.mean(),
        "spoilt feeds, missed": 1 - spoilt[spoilt.changed > 0.05].flagged.mean(),
    }


def times():
    speed.FOLDER.mkdir(exist_ok=True)
    names = ["default", "scoring auto", "rough 2,000,000", "claims 1,000,000", "smooth 5,000"]
    jobs = {name: speed.JOBS[name][0] for name in names}
    jobs["direct-2 with its search"] = partial(search.halving, speed.SCENARIO, "direct-2")
    before = search.plain()["seconds"]
    seconds = {name: job()["seconds"] for name, job in jobs.items()}
    plain = (before + search.plain()["seconds"]) / 2
    return {f"time, {name}": each / plain for name, each in seconds.items()}


STUDIES = (paper, regrets, infant_health, intervals, dosing, courses, checks, times)
GROUPS = {each.__name__: each for each in STUDIES}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--accept", action="store_true")
    given, accepted, now = parser.parse_args(), json.loads(ACCEPTED.read_text()), {}
    for group in given.only:
        print("Running", group, file=sys.stderr)
        now |= {name: round(float(figure), 4) for name, figure in GROUPS[group]().items()}
    table = pd.DataFrame({"before": accepted, "now": now}, dtype=float).rename_axis("figure")
    allowed = table.before * [TIME if name.startswith("time") else ACCURACY for name in table.index]
    moved = table.now.notna() & ~((table.now - table.before).abs() <= allowed)
    table["moved"] = moved.map({True: "**yes**", False: ""}).mask(table.now.isna(), "not run")
    print(markdown(table.astype(object).fillna("").reset_index()))
    if given.accept:
        ACCEPTED.write_text(json.dumps(accepted | now, indent=1) + "\n")
    sys.exit(int(moved.any() and not given.accept))


if __name__ == "__main__":
    main()
