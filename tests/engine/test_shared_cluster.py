"""A cluster that outlives its clients, serves several at once, or grows on demand."""

import gc
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, MultiLock

import itr_dask
from itr_dask.engine.runner import ClusterRunner
from tests.cohorts import error_rate, fit, scores, trial
from tests.processes import itr_command, start_dask, wait_until

pytestmark = pytest.mark.slow

ROLES = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
ONE_FIT = [*ROLES, "--method", "direct-2", "--no-tune", "--no-validate"]
SHORT = {"n_estimators": 10, "learning_rate": 0.3}


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Just large enough that the workers share its final fit."""
    path = tmp_path_factory.mktemp("large") / "d.parquet"
    trial(100_000).to_parquet(path)
    return path


@contextmanager
def job(scheduler, data, out, *options):
    """A command in its own process. Its progress goes to `out` with the suffix .log."""
    command = itr_command("train", data, *options, "--out", out, "--scheduler", scheduler)
    settings = os.environ | {"DASK_ITR__CHECKPOINT_SECONDS": "0.1"}
    with out.with_suffix(".log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=settings)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def rounds(count):
    return [*ONE_FIT, "--param", f"n_estimators={count}"]


def left_behind(client):
    def look(dask_scheduler):
        locks = list(dask_scheduler.extensions["multi_locks"].requests)
        return locks, [key for key in dask_scheduler.task_metadata if "checkpoint" in str(key)]

    return client.run_on_scheduler(look)


def tasks_running(dask_worker):
    return len(dask_worker.active_threads)


def fits_running(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.state.long_running)).values())


def test_a_job_waits_for_a_live_one_and_runs_once_that_is_killed(
    scheduler, client, large, tmp_path
):
    with job(scheduler, large, tmp_path / "a", *rounds(100_000)) as first:
        wait_until(lambda: left_behind(client)[1])
        (ticket,) = left_behind(client)[0]
        with job(scheduler, large, tmp_path / "b", *rounds(10)) as second:
            wait_until(lambda: "another job's shared fit" in (tmp_path / "b.log").read_text())
            # A client that is merely slow still lives.
            first.send_signal(signal.SIGSTOP)
            time.sleep(3)
            assert second.poll() is None
            assert ticket in left_behind(client)[0]
            first.kill()
            assert second.wait(60) == 0
    assert error_rate(itr_dask.load(tmp_path / "b")) < 0.01
    assert left_behind(client) == ([], [])
    assert fits_running(client) == 0


def endless_with_validation():
    return [word for word in rounds(100_000) if word != "--no-validate"]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_job_that_is_ended_leaves_the_workers_to_other_programs(
    scheduler, client, tmp_path, ending
):
    """With validation, the shared fit runs in a second thread, which outlives its client."""
    trial(800_000).to_parquet(data := tmp_path / "d.parquet")
    with job(scheduler, data, tmp_path / "m", *endless_with_validation()) as process:
        wait_until(lambda: fits_running(client))
        process.send_signal(ending)
        process.wait(60)
    lock = MultiLock(list(client.nthreads()), client)
    assert lock.acquire(timeout=20)
    lock.release()
    wait_until(lambda: not any(client.run(tasks_running).values()), seconds=30)


def test_the_fits_that_a_killed_job_has_in_tasks_end(scheduler, client, large, tmp_path):
    with job(scheduler, large, tmp_path / "m", *endless_with_validation(), "--outer-folds", "2"):
        wait_until(lambda: "_boost_here" in str(client.call_stack()), seconds=60)
    wait_until(lambda: not any(client.run(tasks_running).values()), seconds=30)


HOLDS_THE_LOCK = """
import sys, distributed
client = distributed.Client(sys.argv[1])
distributed.MultiLock(list(client.nthreads()), client).acquire()
print(flush=True)
input()
"""


def test_another_programs_lock_holds_as_long_as_it_lives(scheduler, large, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDS_THE_LOCK, scheduler], **pipes) as other:
        other.stdout.readline()
        with job(scheduler, large, tmp_path / "m", *rounds(10)) as ours:
            wait_until(lambda: "another program holds" in (tmp_path / "m.log").read_text())
            time.sleep(3)
            assert ours.poll() is None
            other.kill()
            assert ours.wait(60) == 0


def test_a_long_wait_does_not_use_up_the_timeout(client, too_large_for_a_task, caplog):
    caplog.set_level(logging.INFO, "itr_dask.progress")
    lock = MultiLock(list(client.nthreads()), client)
    with dask.config.set({"itr.timeout": 3}), ThreadPoolExecutor(1) as pool:
        with lock:
            rule = pool.submit(fit, trial(), param=SHORT)
            wait_until(lambda: "Waiting for the workers" in caplog.text)
            time.sleep(4)
        assert error_rate(rule.result()) < 0.05
    assert "broke off" not in caplog.text


def test_an_interrupt_ends_the_fit_and_gives_the_workers_back(
    client, too_large_for_a_task, request
):
    """As in a notebook, whose client lives on."""

    def interrupt():
        wait_until(lambda: left_behind(client)[1])
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    # The fit must end though a cycle of references still holds its futures.
    gc.disable()
    request.addfinalizer(gc.enable)
    with dask.config.set({"itr.checkpoint-seconds": 0.1}), ThreadPoolExecutor(1) as pool:
        pool.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            fit(trial(), param={"n_estimators": 100_000})
    assert left_behind(client) == ([], [])
    wait_until(lambda: not fits_running(client), seconds=20)
    assert error_rate(fit(trial(), param=SHORT)) < 0.05


def test_two_jobs_that_start_at_once_both_finish(scheduler, large, tmp_path):
    options = [*ROLES, "--method", "indirect", "--param", "n_estimators=10,30"]
    options += ["--param", "learning_rate=0.3", "--param", "max_depth=1,2"]
    with (
        job(scheduler, large, tmp_path / "a", *options) as first,
        job(scheduler, large, tmp_path / "b", *options) as second,
    ):
        assert (first.wait(200), second.wait(200)) == (0, 0)
    rules = [itr_dask.load(tmp_path / name) for name in "ab"]
    np.testing.assert_array_equal(*(scores(rule, trial()) for rule in rules))
    assert [rule.summary_["training_workers"] for rule in rules] == [2, 2]


def test_a_rank_waits_for_a_worker_that_is_busy_for_another_job(
    client, too_large_for_a_task, monkeypatch, caplog
):
    """For longer than all the attempts at a fit would last."""
    import xgboost.dask

    plain, others = xgboost.dask.train, []

    def on_a_busy_cluster(*arguments, **options):
        if not others:
            others.extend(client.submit(time.sleep, each, workers=busy) for each in (20, 1, 2))
            wait_until(lambda: client.run(tasks_running)[busy])
        return plain(*arguments, **options)

    busy = min(client.nthreads())
    monkeypatch.setattr(xgboost.dask, "train", on_a_busy_cluster)
    caplog.set_level(logging.INFO, "itr_dask.progress")
    with dask.config.set({"itr.timeout": 3}):
        assert fit(trial(), param=SHORT).summary_["training_workers"] == 2
    assert f"Waiting for the worker {busy}, which is busy" in caplog.text
    assert "broke off" not in caplog.text


def block_the_next_matrix():
    from xgboost.dask import data

    plain, data.blocked = data._create_quantile_dmatrix, threading.Event()

    def blocking(**options):
        data._create_quantile_dmatrix = plain
        data.blocked.wait()
        raise RuntimeError("let go by the test")

    data._create_quantile_dmatrix = blocking


def test_a_worker_that_blocks_while_it_builds_the_matrix(client, too_large_for_a_task, caplog):
    caplog.set_level(logging.INFO, "itr_dask.progress")
    stuck = [min(client.nthreads())]
    client.run(block_the_next_matrix, workers=stuck)
    try:
        with dask.config.set({"itr.timeout": 4}):
            rule = fit(trial(), param=SHORT)
    finally:
        client.run(exec, "from xgboost.dask import data; data.blocked.set()", workers=stuck)
    assert "broke off" in caplog.text
    assert rule.summary_["training_workers"] == 2
    np.testing.assert_array_equal(*(scores(r, trial()) for r in (rule, fit(trial(), param=SHORT))))


def test_an_adaptive_cluster_without_a_worker(large, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    loopback["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        with job(cluster.scheduler_address, large, tmp_path / "m", *rounds(10)) as process:
            assert process.wait(120) == 0
    assert "Waiting for the cluster to start a worker" in (tmp_path / "m.log").read_text()
    assert error_rate(itr_dask.load(tmp_path / "m")) < 0.01


def test_workers_with_different_versions_of_xgboost(scheduler, itr, tmp_path):
    trial().to_parquet(tmp_path / "d.parquet")
    fit(trial()).save(tmp_path / "m")
    newer = ["--preload", "import xgboost; xgboost.__version__ = '9.1.0'"]
    options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path, *newer]
    with Client(scheduler) as client:
        usual = set(client.nthreads())
        process = start_dask(tmp_path, "worker", scheduler, *options)
        try:
            client.wait_for_workers(3, timeout=120)
            (odd,) = set(ClusterRunner(client).addresses()) - usual
            refusal = itr(
                "train", tmp_path / "d.parquet", *ONE_FIT, "--out", tmp_path / "n"
            ).refusal
            with pytest.raises(itr_dask.InputError, match="different versions of XGBoost"):
                fit(trial())
            scored = itr("score", tmp_path / "m", tmp_path / "d.parquet", "--out", tmp_path / "s")
        finally:
            process.kill()
            process.wait()
            wait_until(lambda: len(client.nthreads()) == 2)
    assert f"9.1.0 on {odd}" in refusal
    assert all(address in refusal for address in usual)
    assert scored.code == 0
