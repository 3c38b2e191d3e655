"""One patient at a time, and the exported SQL near its limit of size. Run it on a quiet machine.

python -m benchmarks.serving
"""

import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import itr_dask
from benchmarks.feed_cohorts import RULES, patients
from benchmarks.pages import record
from benchmarks.speed import ITR
from benchmarks.suite import make_case
from itr_dask.experiments.scenarios import Simulation
from tests.databases import DuckDb, running_postgres

TRIAL = {"treatment": "treatment", "outcome": "outcome", "propensity": "randomized"}


def seconds(function, *arguments, **options):
    started = time.perf_counter()
    found = function(*arguments, **options)
    return found, round(time.perf_counter() - started, 2)


def one_patient(folder):
    rough = make_case("three_way", 0, 20_000).train
    cohorts = {f"scenario {n}": (Simulation(n, 50).rows(0, 20_000), TRIAL) for n in (1, 3)}
    for name, (frame, roles) in (
        cohorts | {"rough": (rough, {"treatment": "arm", "outcome": "y"})}
    ).items():
        itr_dask.train(frame, **roles).save(model := folder / name)
        rule, rows = itr_dask.load(model), frame.head(500).to_dict("records")
        times = [timeit.timeit(partial(rule.recommend, row), number=1) for row in rows]
        script = f"import itr_dask; itr_dask.load({str(model)!r}).recommend({rows[0]!r})"
        command = [sys.executable, "-W", "ignore", "-c", script]
        first = np.median([seconds(subprocess.run, command, check=True)[1] for _ in range(5)])
        print(f"{name}: {1e3 * np.median(times):.2f} ms; a new process {first} s", flush=True)


def unsupported():
    """Of new patients from the population of training."""
    random = np.random.default_rng(0)
    for name in ("linear", "auto"):
        frame, options = RULES[name](random)
        rule = itr_dask.train(frame, treatment="arm", outcome="y", **options | {"validate": True})
        share = 1 - rule.details(patients(random, 20_000)).supported.mean()
        print(f"{len(frame)} training rows: {share:.2%} unsupported", flush=True)


def largest_query(folder):
    frame = Simulation(3, 50).rows(0, 20_000).reset_index(names="id")
    with running_postgres() as postgres:
        for database, rounds in ((DuckDb(), 350), (postgres, 260)):
            deep = {"method": "direct-2", "param": {"max_depth": 8, "n_estimators": rounds}}
            rule = itr_dask.train(frame, **TRIAL, id="id", **deep, tune=False, validate=False)
            rule.save(model := folder / database.dialect)
            out = model.with_suffix(".sql")
            options = ["--sql", database.dialect, "--table", "patients", "--out", out]
            subprocess.run([ITR, "export", model, *options], check=True, capture_output=True)
            database.load("patients", frame)
            found, taken = seconds(database.run, query := out.read_text())
            differ = (found.sort_values("id").recommended.to_numpy() != rule.predict(frame)).sum()
            print(f"{database.dialect}: {len(query):,} characters, {taken} s, {differ} rows differ")


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        one_patient(Path(name))
        unsupported()
        largest_query(Path(name))


if __name__ == "__main__":
    record(main)
