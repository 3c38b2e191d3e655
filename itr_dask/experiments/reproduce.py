"""The paper's simulation study. Finished runs are kept, so an interrupted study goes on."""

import io
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from functools import partial
from importlib import metadata
from itertools import product

import numpy as np
import pandas as pd

from itr_dask.engine import LocalRunner, Runner
from itr_dask.experiments.error_table import Cell, plot_errors, summarise_runs
from itr_dask.experiments.scenarios import Simulation, interaction
from itr_dask.methods import PAPER_METHODS, method_named
from itr_dask.model.scoring import RECOMMENDED
from itr_dask.notices import Notice
from itr_dask.options import TrainOptions
from itr_dask.options.jobs import ReproduceJob
from itr_dask.problems import InputError
from itr_dask.runtime.progress import announce
from itr_dask.storage import StoragePath
from itr_dask.storage.paths import writing_to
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


@dataclass(frozen=True)
class Measured:
    error: float
    value: float


Finished = dict[Run, Measured]


@dataclass(frozen=True)
class Reproduced:
    out: str
    runs: int
    runs_reused: int
    mean_error: dict[str, float]
    cells: list[Cell]
    warnings: Sequence[Notice] = ()


def plan_runs(job: ReproduceJob) -> list[Run]:
    """Repeat by repeat, so that the cells of an unfinished study are evenly filled."""
    names = [method_named(name).name for name in job.methods] or [m.name for m in PAPER_METHODS]
    for scenario, features in product(job.scenarios, job.features):
        Simulation(scenario, features)
    cells = product(range(job.repeats), job.scenarios, job.rows, job.features, names)
    return [Run(*cell) for cell in dict.fromkeys(cells)]


def finished_runs(job: ReproduceJob, out: StoragePath) -> Finished:
    out.check_free(overwrite=True)
    with writing_to(out):
        if out.is_file() or (out.names() and SETTINGS not in out.names()):
            raise InputError(f"'{out}' holds something other than a study. Choose another path.")
    if job.overwrite or not (out / RUNS).is_file():
        return {}
    if (earlier := json.loads((out / SETTINGS).read())) != _settings(job):
        raise InputError(
            f"'{out}' holds a study with seed {earlier['seed']} from version {earlier['version']}, "
            "which cannot be continued with these. Use --overwrite, or another path."
        )
    runs = pd.read_csv(io.BytesIO((out / RUNS).read()))
    return {Run(*row[:-2]): Measured(*row[-2:]) for row in runs.itertuples(index=False)}


def reproduce(runner: Runner, job: ReproduceJob, out: StoragePath, done: Finished) -> Reproduced:
    wanted = plan_runs(job)
    pending = [run for run in wanted if run not in done]
    if not done:
        for name in (RUNS, TABLE, PLOT):
            (out / name).remove()
    with writing_to(out):
        (out / SETTINGS).write(json.dumps(_settings(job)).encode())
    saved_at = time.monotonic()
    try:
        calls = [(partial(_one_run, job.seed, run), None) for run in pending]
        for count, (run, measured) in enumerate(runner.as_completed(runner.run(calls)), start=1):
            done[run] = measured
            if time.monotonic() - saved_at > SAVE_EVERY_SECONDS:
                announce(f"Finished {len(wanted) - len(pending) + count:,} of {len(wanted):,} runs")
                _save(out, done)
                saved_at = time.monotonic()
    finally:
        _save(out, done)
    table = summarise_runs(_frame({run: done[run] for run in wanted}))
    (out / TABLE).write(table.to_csv(index=False).encode())
    (out / PLOT).write(plot_errors(table))
    errors = table.groupby("method", sort=False)["error"].mean().to_dict()
    cells = [Cell(**row) for row in json.loads(table.to_json(orient="records"))]
    return Reproduced(str(out), len(wanted), len(wanted) - len(pending), errors, cells)


def _settings(job: ReproduceJob) -> dict[str, object]:
    return {"seed": job.seed, "version": metadata.version("itr-dask")}


def _frame(done: Finished) -> pd.DataFrame:
    return pd.DataFrame([asdict(run) | asdict(measured) for run, measured in done.items()])


def _save(out: StoragePath, done: Finished) -> None:
    if done:
        (out / RUNS).write(_frame(done).to_csv(index=False).encode())


def _one_run(seed: int, run: Run, _: None) -> tuple[Run, Measured]:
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
    recommended = rule.scorer(test)[0][RECOMMENDED].to_numpy()
    best = np.where(interaction(run.scenario, test.to_numpy()[:, : run.p]) > 0, 1, -1)
    value = float(test["outcome"][test["treatment"] == recommended].mean())
    return run, Measured(float(np.mean(recommended != best)), value)
