"""Whole-process times and peak memory, beside plain xgboost.dask scripts and the peers.

make peers
python -m benchmarks.speed

Run it on a quiet Linux machine. It leaves 6 GB in the temporary folder; --skip 20M saves most.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import itr_dask
from benchmarks.accuracy import PEER_PYTHON
from benchmarks.processes import measure
from benchmarks.resumable import RUNS, markdown
from itr_dask.experiments.scenarios import Simulation, interaction

SCRIPTS = Path(__file__).parent / "scripts"
ITR = Path(sys.executable).with_name("itr")
FOLDER = Path(tempfile.gettempdir()) / "itr-speed"
SCENARIO, TEST_ROWS = 3, 200_000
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


def new_rows(features):
    frame = Simulation(SCENARIO, features, seed=1).rows(0, TEST_ROWS).filter(regex="^x")
    return frame, np.sign(interaction(SCENARIO, frame.to_numpy()))


def train(size, options, workers=2, model="model"):
    arguments = f"{ROLES} {options} --workers {workers} --overwrite".split()
    result = measure(ITR, "train", cohort(*size), *arguments, "--out", FOLDER / model)
    return result | misclassified(FOLDER / model, size[1])


def train_on_6_gb_workers(size, options):
    """A cluster with Dask's own settings, as a user would start it. Its start is timed too."""
    data, started = cohort(*size), time.perf_counter()
    with Client(n_workers=2, threads_per_worker=1, memory_limit="6GB", **LOOPBACK) as client:
        arguments = f"{ROLES} {options} --overwrite --scheduler {client.scheduler.address}".split()
        pids = client.run(os.getpid).values()
        result = measure(ITR, "train", data, *arguments, "--out", FOLDER / "model", workers=pids)
        result["seconds"] = time.perf_counter() - started
    return result | misclassified(FOLDER / "model", size[1])


def search_on_running_workers(size, workers):
    """Without the seconds that it takes any command to start."""
    options = {"treatment": "treatment", "outcome": "outcome", "propensity": "randomized"}
    with Client(n_workers=workers, threads_per_worker=1, **LOOPBACK) as client:
        client.run(exec, "import itr_dask.preloading")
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


def score(size, model):
    arguments = ["--workers", 2, "--overwrite", "--out", FOLDER / "scores"]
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
UNTUNED = f"{TRIAL} --method direct-2 --no-tune --no-validate --param max_depth=4"
SEARCH = f"{TRIAL} --method direct-2"
# Each job, and the job that its time is set against. A job comes after those whose model it uses.
JOBS = {
    "plain training": (partial(plain_train, LARGE), None),
    "direct-2 untuned": (partial(train, LARGE, UNTUNED, model="direct-2"), "plain training"),
    "default": (partial(train, LARGE, TRIAL, model="auto"), "plain training"),
    "default, estimated": (partial(train, (*LARGE, "--confounding 1"), ""), "plain training"),
    "T-learner": (partial(peer, LARGE, "t_learner", 2), "plain training"),
    "X-learner": (partial(peer, LARGE, "x_learner", 2), "plain training"),
    "plain scoring": (partial(plain_score, LARGE), None),
    "scoring direct-2": (partial(score, LARGE, "direct-2"), "plain scoring"),
    "scoring auto": (partial(score, LARGE, "auto"), "plain scoring"),
    "20M default": (partial(train_on_6_gb_workers, HUGE, TRIAL), "default"),
    "20M scoring auto": (partial(score, HUGE, "auto"), "scoring auto"),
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
    given, path = parser.parse_args(), RUNS / "speed.jsonl"
    for folder in (RUNS, FOLDER):
        folder.mkdir(exist_ok=True)
    runs = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    # Round by round, so that a noisy spell hits a job and its baseline alike.
    for repeat in range(given.repeats):
        for name, (job, _) in JOBS.items():
            done = any((run["job"], run["repeat"]) == (name, repeat) for run in runs)
            if not done and not any(word in name for word in given.skip):
                runs.append({"job": name, "repeat": repeat} | job())
                path.write_text("".join(json.dumps(run) + "\n" for run in runs))
    groups = pd.DataFrame(runs).drop(columns="repeat").groupby("job", sort=False)
    table = groups.median().assign(runs=groups.size(), spread=groups.seconds.agg(np.ptp))
    table["against"] = [JOBS[name][1] for name in table.index]
    table["ratio"] = table.seconds / table.seconds.reindex(table.against).to_numpy()
    print(markdown(table.round(4).reset_index().astype(object).fillna("")))


if __name__ == "__main__":
    main()
