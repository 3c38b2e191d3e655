"""Dask's own memory monitor pauses real workers."""

import time
from contextlib import contextmanager

import dask
import pytest
import xgboost.dask

from itr_dask.engine.runner import ClusterRunner
from tests.cohorts import fit, trial
from tests.processes import wait_until

pytestmark = pytest.mark.slow


def pause_above(share, dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = share


def count_paused(dask_scheduler):
    return len(dask_scheduler.workers) - len(dask_scheduler.running)


@pytest.fixture
def pause(client):
    def above(share, paused):
        client.run(pause_above, share)
        wait_until(lambda: client.run_on_scheduler(count_paused) == paused)

    with dask.config.set({"itr.timeout": 2}):
        yield lambda: above(0.001, paused=2)
    above(0.8, paused=0)


@contextmanager
def ends_for_want_of_memory():
    with pytest.raises(TimeoutError, match=r"short of memory .* no task has run for 2 seconds"):
        yield


def test_a_job_on_paused_workers_ends(client, pause):
    pause()
    with ends_for_want_of_memory():
        fit(trial())


def test_a_graph_on_paused_workers_ends(client, pause):
    runner, graph = ClusterRunner(client), {"a": (int, "1"), "b": (str, "a")}
    assert runner.get(graph, [["a"], "b"]) == [[1], "1"]
    pause()
    with ends_for_want_of_memory():
        runner.get({"c": (int, "2")}, "c")


def test_a_shared_fit_on_paused_workers_ends(client, pause, too_large_for_a_task, monkeypatch):
    plain = xgboost.dask.train

    def once_paused(*arguments, **options):
        pause()
        return plain(*arguments, **options)

    monkeypatch.setattr(xgboost.dask, "train", once_paused)
    with ends_for_want_of_memory():
        fit(trial())


def test_a_shared_fit_ends_if_its_other_ranks_wait_for_a_paused_worker(
    client, pause, too_large_for_a_task, monkeypatch
):
    plain, attempts = xgboost.dask.train, []

    def once_one_is_paused(*arguments, **options):
        attempts.append(client.run(pause_above, 0.001, workers=[min(client.nthreads())]))
        assert len(attempts) == 1, "the pause was taken for a lost worker"
        wait_until(lambda: client.run_on_scheduler(count_paused) == 1)
        return plain(*arguments, **options)

    monkeypatch.setattr(xgboost.dask, "train", once_one_is_paused)
    with ends_for_want_of_memory():
        fit(trial())


def test_a_task_that_has_started_may_outlast_the_timeout(client, pause):
    runner = ClusterRunner(client)
    handles = runner.run([(lambda seconds: time.sleep(seconds) or seconds, 7)])
    wait_until(
        lambda: any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())
    )
    pause()
    assert runner.gather(handles) == [7]


def test_a_failure_is_raised_before_the_other_tasks_end(client):
    runner = ClusterRunner(client)
    handles = runner.run([(int, "x"), (time.sleep, 4)], spread=True)
    with pytest.raises(ValueError, match="invalid literal"):
        runner.gather(handles)
    assert not handles[1].done()
    runner.gather(handles[1:])
