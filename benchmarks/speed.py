"""Whole-process times and peak memory, beside plain xgboost.dask scripts and the peers.

make peers
python -m benchmarks.speed

Run it on a quiet Linux machine. It leaves 7 GB in the temporary folder; --skip 20M saves most.
"""

import argparse
import json
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache, partial
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from deltalake import write_deltalake
from distributed import Client

import itr_dask
from benchmarks.dose_cohorts import CASES as DOSE_CASES
from benchmarks.pages import record
from benchmarks.processes import measure
from benchmarks.resumable import PEER_PYTHON, RUNS, SCRIPTS, markdown
from benchmarks.suite import make_case
from itr_dask.experiments.scenarios import Simulation, interaction

ITR = Path(sys.executable).with_name("itr")
FOLDER = Path(tempfile.gettempdir()) / "itr-speed"
SCENARIO, TEST_ROWS, FILE_ROWS = 3, 200_000, 250_000
ROLES = "--treatment treatment --outcome outcome"
TRIAL = "--propensity randomized"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@cache
def cohort(rows, features=50, extra=""):
    path = FOLDER / f"{rows}x{features}{extra.replace(' ', '')}"
    if not path.exists():
        size = f"--rows {rows} --features {features} {extra}"
        measure(ITR, *f"simulate --scenario {SCENARIO} {size}".split(), "--out", path)
    return path


@cache
def rough_cohort(name, rows):
    """A case of the rough suite. Beyond 2,000,000 rows it is joined from several repeats, which
    suits only a case whose mechanism is not itself drawn at random."""
    path = FOLDER / f"{name}-{rows}"
    if not path.exists():
        draft = path.with_suffix(".draft")
        draft.mkdir(exist_ok=True)
        for repeat in range(ceil(rows / LARGE[0])):
            frame = make_case(name, repeat, min(rows, LARGE[0])).train
            frame = frame.rename(columns={"arm": "treatment", "y": "outcome"})
            for start in range(0, len(frame), FILE_ROWS):
                frame[start : start + FILE_ROWS].to_parquet(draft / f"{repeat}-{start:07}.parquet")
        draft.rename(path)
    return path


def train_doses(name):
    """A confounded case of `benchmarks.doses`, with 50 features."""
    case, path = replace(DOSE_CASES[name], features=LARGE[1]), FOLDER / f"doses-{name}"
    if not path.exists():
        (draft := path.with_suffix(".draft")).mkdir(exist_ok=True)
        for part in range(LARGE[0] // FILE_ROWS):
            case.draw(FILE_ROWS, part).astype("float32").to_parquet(draft / f"{part}.parquet")
        draft.rename(path)
    arguments = ["--treatment", "dose", "--outcome", "y", "--dose", "--workers", "2", "--overwrite"]
    result = measure(ITR, "train", path, *arguments, "--out", FOLDER / "model")
    test = case.draw(10_000, 0)
    value = case.value(test, itr_dask.load(FOLDER / "model").predict(test).to_numpy())
    single, best = case.best_values(test)
    return result | {"regret": (best - value) / (best - single)}


def train_rough(name, rows):
    arguments = f"{ROLES} --workers 2 --overwrite".split()
    result = measure(ITR, "train", rough_cohort(name, rows), *arguments, "--out", FOLDER / "model")
    return result | regret(name)


def regret(name):
    case = make_case(name, 0, TEST_ROWS)
    return {"regret": case.regret(itr_dask.load(FOLDER / "model").predict(case.test))}


def new_rows(features):
    frame = Simulation(SCENARIO, features, seed=1).rows(0, TEST_ROWS).filter(regex="^x")
    return frame, np.sign(interaction(SCENARIO, frame.to_numpy()))


def train(size, options, workers=2, model="model"):
    arguments = f"{ROLES} {options} --workers {workers} --overwrite".split()
    result = measure(ITR, "train", cohort(*size), *arguments, "--out", FOLDER / model)
    return result | misclassified(FOLDER / model, size[1])


def search_on_running_workers(size, workers):
    """Without the seconds that it takes any command to start."""
    options = {"treatment": "treatment", "outcome": "outcome", "propensity": "randomized"}
    with Client(n_workers=workers, threads_per_worker=1, **LOOPBACK) as client:
        client.run(exec, "import itr_dask.cli.preloading")
        started = time.perf_counter()
        itr_dask.train(cohort(*size), method="direct-2", **options)
        return {"seconds": time.perf_counter() - started}


def misclassified(model, features):
    frame, best = new_rows(features)
    return {"misclassified": float((itr_dask.load(model).predict(frame) != best).mean())}


def plain_train(size):
    return measure(sys.executable, SCRIPTS / "plain_train.py", cohort(*size), FOLDER / "plain.ubj")


def plain_score(size):
    script, model = SCRIPTS / "plain_score.py", FOLDER / "plain.ubj"
    return measure(sys.executable, script, model, cohort(*size), FOLDER / "plain-scores")


def train_from_delta(size):
    """The same rows as a Delta table, written in two commits."""
    path, arguments = FOLDER / "delta", f"{ROLES} {TRIAL} --workers 2 --overwrite".split()
    if not path.exists():
        rows = pq.read_table(cohort(*size))
        for half in (rows.slice(0, size[0] // 2), rows.slice(size[0] // 2)):
            write_deltalake(path, half, mode="append")
    return measure(ITR, "train", path, *arguments, "--out", FOLDER / "model")


def score(size, model, *flags):
    arguments = [*flags, "--workers", 2, "--overwrite", "--out", FOLDER / "scores"]
    return measure(ITR, "score", FOLDER / model, cohort(*size), *arguments)


def peer(size, name, threads):
    """From arrays, so it is spared reading Parquet. `fit_seconds` leaves out its imports too."""
    frame, (test, best) = pd.read_parquet(cohort(*size)), new_rows(size[1])
    arrays = {"x": frame[test.columns], "arm": (frame.treatment > 0) * 1, "y": frame.outcome}
    np.savez(FOLDER / "case.npz", randomized=True, test=test[:10_000], **arrays)
    command = [PEER_PYTHON, "-P", SCRIPTS / "peers.py", FOLDER, 3, name]
    result = measure(*command, PEER_THREADS=str(threads), OMP_NUM_THREADS=str(threads))
    effects = np.load(FOLDER / "effects.npz")
    wrong = np.sign(effects[name]) != best[:10_000]
    return result | {
        "misclassified": float(wrong.mean()),
        "fit_seconds": float(effects[f"{name}_seconds"]),
    }


LARGE, HUGE, SMALL = (2_000_000, 50), (20_000_000, 50), (5_000, 20)
LADDER = [5_000, 9_000, 20_000, 45_000, 90_000, 110_000, 250_000, 500_000, 2_000_000]
UNTUNED = f"{TRIAL} --method direct-2 --no-tune --no-validate --param max_depth=4"
SEARCH = f"{TRIAL} --method direct-2"
# Each job, and the job that its time is set against. A job comes after those whose model it uses.
JOBS = {
    "plain training": (partial(plain_train, LARGE), None),
    "direct-2 untuned": (partial(train, LARGE, UNTUNED, model="direct-2"), "plain training"),
    "default": (partial(train, LARGE, TRIAL, model="auto"), "plain training"),
    "from Delta": (partial(train_from_delta, LARGE), "default"),
    "default, estimated": (partial(train, (*LARGE, "--confounding 1"), ""), "plain training"),
    "T-learner": (partial(peer, LARGE, "t_learner", 2), "plain training"),
    "X-learner": (partial(peer, LARGE, "x_learner", 2), "plain training"),
    "plain scoring": (partial(plain_score, LARGE), None),
    "scoring direct-2": (partial(score, LARGE, "direct-2"), "plain scoring"),
    "scoring auto": (partial(score, LARGE, "auto"), "plain scoring"),
    "details": (partial(score, LARGE, "auto", "--details"), "scoring auto"),
    "claims 1,000,000": (partial(train_rough, "claims", 1_000_000), "plain training"),
    "claims by hospital": (partial(train_rough, "claims_by_hospital", 1_000_000), "plain training"),
    "doses": (partial(train_doses, "hill"), "plain training"),
    "claims 20,000": (partial(train_rough, "claims", 20_000), "plain training"),
    **{
        f"rough {rows:,}": (partial(train_rough, "three_way", rows), "plain training")
        for rows in LADDER
    },
    **{
        f"smooth {rows:,}": (partial(train, (rows, 50, "--confounding 1"), ""), "plain training")
        for rows in LADDER[:-1]
    },
    "20M scoring auto": (partial(score, HUGE, "auto"), "scoring auto"),
    "20M details": (partial(score, HUGE, "auto", "--details"), "details"),
    "5,000 causal forest": (partial(peer, SMALL, "causal_forest", 1), None),
    "5,000 default": (partial(train, SMALL, ""), "5,000 causal forest"),
    "5,000 search, 2 workers": (partial(train, SMALL, SEARCH), None),
    "5,000 search, 1 worker": (partial(train, SMALL, SEARCH, 1), "5,000 search, 2 workers"),
    "5,000 search, 2 running": (partial(search_on_running_workers, SMALL, 2), None),
    "5,000 search, 1 running": (
        partial(search_on_running_workers, SMALL, 1),
        "5,000 search, 2 running",
    ),
    "10,000 search, 2 workers": (partial(train, (10_000, 40), SEARCH), None),
    "10,000 search, 1 worker": (
        partial(train, (10_000, 40), SEARCH, 1),
        "10,000 search, 2 workers",
    ),
    "help": (partial(measure, ITR, "--help"), None),
    "mistyped option": (partial(measure, ITR, "train", "--tretment", code=2), None),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--skip", nargs="+", default=[], help="jobs whose names hold these words")
    parser.add_argument("--only", nargs="+", default=[""], help="likewise, the jobs to run")
    given, path = parser.parse_args(), RUNS / "speed.jsonl"
    for folder in (RUNS, FOLDER):
        folder.mkdir(exist_ok=True)
    runs = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    # Round by round, so that a noisy spell hits a job and its baseline alike.
    for repeat in range(given.repeats):
        for name, (job, _) in JOBS.items():
            done = any((run["job"], run["repeat"]) == (name, repeat) for run in runs)
            wanted = any(word in name for word in given.only)
            if wanted and not done and not any(word in name for word in given.skip):
                runs.append({"job": name, "repeat": repeat} | job())
                path.write_text("".join(json.dumps(run) + "\n" for run in runs))
    groups = pd.DataFrame(runs).drop(columns="repeat").groupby("job", sort=False)
    table = groups.median().assign(runs=groups.size(), spread=groups.seconds.agg(np.ptp))
    table["against"] = [JOBS[name][1] for name in table.index]
    table["ratio"] = table.seconds / table.seconds.reindex(table.against).to_numpy()
    print(markdown(table.round(4).reset_index().astype(object).fillna("")))


if __name__ == "__main__":
    record(main)
