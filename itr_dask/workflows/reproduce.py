"""The paper's simulation study. Finished runs are kept, so an interrupted study goes on."""

import io
import json
import time
from dataclasses import asdict, astuple, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import itr_dask
from itr_dask.engine.runner import LocalRunner, Runner
from itr_dask.jobs import ReproduceJob
from itr_dask.methods.catalogue import PAPER_METHODS, method_named
from itr_dask.options import TrainOptions
from itr_dask.problems import InputError
from itr_dask.progress import announce
from itr_dask.report.reproduction import plot_errors, summarise_runs
from itr_dask.simulation import Simulation, interaction
from itr_dask.storage import Place
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

TEST_ROWS = 3_000
SAVE_EVERY_SECONDS = 5
RUNS, SETTINGS, TABLE, PLOT = "runs.csv", "settings.json", "table.csv", "plot.png"


@dataclass(frozen=True)
class Run:
    repeat: int
    scenario: int
    n: int
    p: int
    method: str


def plan_runs(job: ReproduceJob) -> list[Run]:
    """Repeat by repeat, so that the cells of an unfinished study are evenly filled."""
    names = [method_named(name).name for name in job.methods] or [m.name for m in PAPER_METHODS]
    for scenario, features in product(job.scenarios, job.features):
        Simulation(scenario, features)
    cells = product(range(job.repeats), job.scenarios, job.rows, job.features, names)
    return [Run(*cell) for cell in dict.fromkeys(cells)]


def finished_runs(job: ReproduceJob, out: Place) -> list[dict[str, Any]]:
    if out.is_file() or (out.names() and SETTINGS not in out.names()):
        raise InputError(f"'{out}' holds something other than a study. Choose another path.")
    out.check_free(overwrite=True)
    if job.overwrite or not (out / RUNS).is_file():
        return []
    if (earlier := json.loads((out / SETTINGS).read())) != _settings(job):
        raise InputError(
            f"'{out}' holds a study with seed {earlier['seed']} from version {earlier['version']}, "
            "which cannot be continued with these. Use --overwrite, or another path."
        )
    runs = pd.read_csv(io.BytesIO((out / RUNS).read()))
    return list(runs.to_dict("records"))


def reproduce(
    runner: Runner, job: ReproduceJob, out: Place, done: list[dict[str, Any]]
) -> dict[str, Any]:
    wanted = plan_runs(job)
    finished = {_run_of(row) for row in done}
    pending = [run for run in wanted if run not in finished]
    if not done:
        for name in (RUNS, TABLE, PLOT):
            (out / name).remove()
    (out / SETTINGS).write(json.dumps(_settings(job)).encode())
    saved_at = time.monotonic()
    try:
        calls = [(partial(_one_run, job.seed, run), None) for run in pending]
        for count, row in enumerate(runner.as_completed(runner.run(calls)), start=1):
            done.append(row)
            if time.monotonic() - saved_at > SAVE_EVERY_SECONDS:
                announce(f"Finished {len(wanted) - len(pending) + count:,} of {len(wanted):,} runs")
                _save(out, done)
                saved_at = time.monotonic()
    finally:
        _save(out, done)
    by_run = {_run_of(row): row for row in done}
    table = summarise_runs(pd.DataFrame([by_run[run] for run in wanted]))
    (out / TABLE).write(table.to_csv(index=False).encode())
    (out / PLOT).write(plot_errors(table))
    return {
        "out": str(out),
        "runs": len(wanted),
        "runs_reused": len(wanted) - len(pending),
        "mean_error": table.groupby("method", sort=False)["error"].mean().to_dict(),
        "cells": json.loads(table.to_json(orient="records")),
        "warnings": [],
    }


def _settings(job: ReproduceJob) -> dict[str, Any]:
    return {"seed": job.seed, "version": itr_dask.__version__}


def _run_of(row: dict[str, Any]) -> Run:
    return Run(row["repeat"], row["scenario"], row["n"], row["p"], row["method"])


def _save(out: Place, done: list[dict[str, Any]]) -> None:
    if done:
        (out / RUNS).write(pd.DataFrame(done).to_csv(index=False).encode())


def _one_run(seed: int, run: Run, _: None) -> dict[str, Any]:
    """Every method meets the same training and test rows in a repeat of a cell."""
    data_seed = int(np.random.SeedSequence([seed, *astuple(run)[:4]]).generate_state(1)[0])
    frame = Simulation(run.scenario, run.p, seed=data_seed).rows(0, run.n + TEST_ROWS)
    options = TrainOptions(
        treatment="treatment",
        outcome="outcome",
        propensity="-1=0.5,1=0.5",
        method=run.method,
        validate=False,
        seed=seed,
    )
    rule, test = train(LocalRunner(), open_table(frame[: run.n]), options), frame[run.n :]
    recommended = rule.predict(test).to_numpy()
    best = np.where(interaction(run.scenario, test.to_numpy()[:, : run.p]) > 0, 1, -1)
    return asdict(run) | {
        "error": float(np.mean(recommended != best)),
        "value": float(test["outcome"][test["treatment"] == recommended].mean()),
    }
