"""Real processes are killed or frozen in the middle of a job."""

import logging
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pandas as pd
import pytest
import xgboost

from itr_dask.engine.runner import ClusterRunner
from itr_dask.options.jobs import ScoreJob
from itr_dask.rule import fitted
from itr_dask.storage import StoragePath, publishing
from itr_dask.tables import open_table
from itr_dask.workflows.score import score
from tests.cohorts import fit, observational, resize, scores, trial, write_parts
from tests.processes import start_worker, wait_until

pytestmark = pytest.mark.slow

LONG = {"n_estimators": 600, "max_depth": 2, "learning_rate": 0.01}


@pytest.fixture(scope="module")
def spare_workers(scheduler, tmp_path_factory):
    """Each test gets a third worker to lose."""
    folder, started = tmp_path_factory.mktemp("spares"), []

    def start():
        started.append(start_worker(folder, scheduler, f"victim{len(started)}"))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def victim(client, spare_workers):
    process = spare_workers()
    client.wait_for_workers(3, timeout=120)
    yield process
    process.kill()
    wait_until(lambda: len(client.nthreads()) == 2)


def victim_is_running(client, name):
    def tasks(dask_scheduler):
        (worker,) = (w for w in dask_scheduler.workers.values() if w.name.startswith("victim"))
        return [str(task.key) for task in worker.processing]

    return any(name in key.lower() for key in client.run_on_scheduler(tasks))


def has_checkpoint(client):
    return client.run_on_scheduler(
        lambda dask_scheduler: any(
            str(key).startswith("itr-checkpoint") and value
            for key, value in dask_scheduler.task_metadata.items()
        )
    )


def disturbed(job, moment, harm):
    """Run the job, and do the harm when the moment comes. Dask may not give the victim work at
    that moment, so a run that got away is repeated."""

    def lie_in_wait(finished):
        wait_until(lambda: finished.is_set() or moment())
        in_time = not finished.is_set()
        if in_time:
            harm()
        return in_time

    with ThreadPoolExecutor(1) as pool:
        for _ in range(10):
            finished = threading.Event()
            harmed = pool.submit(lie_in_wait, finished)
            try:
                result = job()
            finally:
                finished.set()
            if harmed.result():
                return result
    pytest.fail("every run ended before the moment came")


def test_a_worker_killed_while_fitting_nuisances(client, victim):
    options = {"propensity": "estimate", "validate": True, "method": "q-learning"}
    frame = observational(6000)
    rule = disturbed(
        lambda: fit(frame, **options), lambda: victim_is_running(client, "run_job"), victim.kill
    )
    assert rule.summary_["value"] == pytest.approx(fit(frame, **options).summary_["value"])


def test_a_worker_killed_in_the_search(client, victim):
    options = {"tune": True, "folds": 3, "param": {"n_estimators": [20, 100]}}
    rule = disturbed(
        lambda: fit(trial(), **options),
        lambda: victim_is_running(client, "candidate-fit"),
        victim.kill,
    )
    pd.testing.assert_frame_equal(rule.search_, fit(trial(), **options).search_)


@pytest.mark.parametrize("harm", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_worker_lost_in_boosting_costs_only_the_rounds_since_the_checkpoint(
    client, victim, too_large_for_a_task, caplog, harm
):
    frame = trial(3000).round({"x1": 1, "x2": 1, "x3": 1})
    caplog.set_level(logging.INFO, "itr_dask.progress")
    with dask.config.set({"itr.timeout": 6, "itr.checkpoint-seconds": 0.1}):
        rule = disturbed(
            lambda: fit(frame, param=LONG),
            lambda: has_checkpoint(client),
            lambda: victim.send_signal(harm),
        )
    resumed = [int(line.split()[-1]) for line in caplog.messages if "resumes from round" in line]
    assert 0 < resumed[-1] < 600
    assert rule.summary_["training_workers"] == 2
    with dask.config.set({"itr.timeout": 300}):
        np.testing.assert_allclose(
            scores(rule, frame), scores(fit(frame, param=LONG), frame), atol=1e-4
        )


def test_a_worker_lost_in_a_search_costs_only_the_candidate_in_hand(
    client, victim, too_large_for_a_task, monkeypatch, caplog
):
    def is_past_the_first():
        kept = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.task_metadata)
        boosters = [xgboost.Booster(model_file=bytearray(raw)) for raw in kept.values()]
        return any(210 < booster.num_boosted_rounds() < 380 for booster in boosters)

    resize(monkeypatch, search_held_rows=1)
    frame = trial(3000).round({"x1": 1, "x2": 1, "x3": 1})
    options = {"tune": True, "param": LONG | {"n_estimators": 200, "max_depth": [2, 3, 4]}}
    caplog.set_level(logging.INFO, "itr_dask.progress")
    with dask.config.set({"itr.timeout": 6, "itr.checkpoint-seconds": 0.05}):
        rule = disturbed(lambda: fit(frame, **options), is_past_the_first, victim.kill)
    assert re.search("resumes from round [24]00", caplog.text)
    pd.testing.assert_frame_equal(rule.search_, fit(frame, **options).search_, atol=1e-3)


def test_a_worker_killed_in_scoring(client, victim, tmp_path):
    frame, out = trial(60_000), tmp_path / "scores"
    rule = fit(frame[:600], param=LONG)
    table = open_table(write_parts(frame, tmp_path / "d", [2000] * 30))
    job = ScoreJob(model="", data="", out=str(out), overwrite=True)

    def scoring():
        with publishing(StoragePath.of(job.out), job.overwrite) as output:
            return score(ClusterRunner(client), fitted(rule), table, job, output)

    result = disturbed(
        scoring,
        lambda: any(tmp_path.glob(".scores*/*")) and victim_is_running(client, "write_part"),
        victim.kill,
    )
    assert result.rows == 60_000
    assert pd.read_parquet(out).recommended.equals(rule.predict(frame))
