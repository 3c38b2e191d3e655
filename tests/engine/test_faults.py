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

from itr_dask.engine import (
    BoostSpec,
    Examples,
    LocalRunner,
    Partitions,
    Scratch,
    boost,
    supervision,
)
from itr_dask.engine.disk.space import disks, using
from itr_dask.engine.runner import ClusterRunner
from itr_dask.options.jobs import ScoreJob
from itr_dask.rule import fitted
from itr_dask.storage import StoragePath, publishing
from itr_dask.tables import open_table
from itr_dask.workflows.checkpoints import Checkpoint, checkpointing
from itr_dask.workflows.score import score
from tests.cohorts import error_rate, fit, observational, resize, scores, trial, write_parts
from tests.processes import start_worker, wait_until

pytestmark = pytest.mark.slow

LONG = {"n_estimators": 600, "max_depth": 2, "learning_rate": 0.01}
QUICK = {"itr.timeout": 6, "itr.checkpoint-seconds": 0.05, "itr.replacement-seconds": 0}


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


def test_a_worker_killed_while_fitting_nuisances(client, victim, monkeypatch):
    # On a quick machine, Dask leaves such short tasks with the one worker that has the rows.
    plain = ClusterRunner.run
    monkeypatch.setattr(
        ClusterRunner, "run", lambda own, calls, spread=False: plain(own, calls, True)
    )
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
    with dask.config.set(QUICK):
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
    with dask.config.set(QUICK):
        rule = disturbed(lambda: fit(frame, **options), is_past_the_first, victim.kill)
    assert re.search("resumes from round [24]00", caplog.text)
    pd.testing.assert_frame_equal(rule.search_, fit(frame, **options).search_, atol=1e-3)


@pytest.mark.parametrize("on_disk", [False, True], ids=["in memory", "on disk"])
@pytest.mark.parametrize("wait", [60, 0], ids=["awaited", "late"])
def test_a_replacement_takes_part_in_the_resumed_fit(
    client, victim, spare_workers, too_large_for_a_task, on_disk, wait
):
    frame, started = trial(3000).round({"x1": 1, "x2": 1, "x3": 1}), []

    def replace():
        victim.kill()
        started.append(spare_workers())

    settings = QUICK | {"itr.timeout": 60, "itr.replacement-seconds": wait}
    longer = LONG | {"n_estimators": 600 if wait else 2500}
    try:
        with dask.config.set(settings | {"itr.rows-on-disk": on_disk}):
            rule = disturbed(
                lambda: fit(frame, param=longer), lambda: has_checkpoint(client), replace
            )
    finally:
        for process in started:
            process.kill()
    assert rule.summary_["training_workers"] == 3
    assert error_rate(rule) < 0.05


def test_a_worker_killed_in_a_job_on_disk_leaves_no_file(
    client, victim, too_large_for_a_task, tmp_path_factory
):
    frame = trial(3000).round({"x1": 1, "x2": 1, "x3": 1})
    with dask.config.set(QUICK | {"itr.rows-on-disk": True}):
        rule = disturbed(
            lambda: fit(frame, param=LONG), lambda: has_checkpoint(client), victim.kill
        )
    unbroken = fit(frame, param=LONG)
    np.testing.assert_allclose(scores(rule, frame), scores(unbroken, frame), atol=1e-4)
    # The dead worker had a disk of its own, which the next job there clears.
    (spares,) = tmp_path_factory.getbasetemp().glob("spares0")
    assert list(spares.rglob("itr-rows-*/*"))
    with dask.config.set({"temporary-directory": str(spares)}):
        disks(LocalRunner())
    assert not list(tmp_path_factory.getbasetemp().rglob("itr-rows-*"))


@pytest.mark.parametrize("on_disk", [False, True], ids=["in memory", "on disk"])
@pytest.mark.parametrize("stops_early", [False, True], ids=["all rounds", "stops early"])
def test_a_fit_goes_on_from_the_rounds_in_the_checkpoint(
    client, tmp_path, monkeypatch, caplog, on_disk, stops_early
):
    def draw(seed):
        x = np.random.default_rng(seed).normal(size=(2000, 4)).astype(np.float32)
        return Examples.of(x[:, :3].copy(), x[:, 0] + x[:, 3], np.ones(2000))

    def boosted():
        runner, scratch = ClusterRunner(client), Scratch(None, 0) if on_disk else None
        seeds = [(0, 1), (2, 3)][: 1 + stops_early]
        sets = [
            Partitions(runner, runner.run([(draw, s) for s in own]), (), scratch) for own in seeds
        ]
        spec = BoostSpec("reg:squarederror", LONG, (False,) * 3, 0, 300 if stops_early else None)
        with using(runner, scratch), checkpointing(str(tmp_path), "t", []) as kept, kept.of_job({}):
            trees = boost(spec, *sets)
        return trees.rounds, trees.predict(draw(9).x).tolist()

    def crash_late(checkpoint, key, raw):
        write(checkpoint, key, raw)
        if xgboost.Booster(model_file=bytearray(raw)).num_boosted_rounds() > 420:
            raise KeyboardInterrupt

    caplog.set_level(logging.INFO, "itr_dask.progress")
    monkeypatch.setattr(supervision, "WATCH_SECONDS", 0.02)
    whole, write = boosted(), Checkpoint.write
    assert (whole[0] < 420) == stops_early
    with dask.config.set(QUICK), monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "write", crash_late)
        with pytest.raises(KeyboardInterrupt):
            boosted()
    assert boosted() == whole
    assert int(re.search(r"resumes from round (\d+)", caplog.text)[1]) >= min(whole[0] - 1, 420)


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
