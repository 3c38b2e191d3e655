"""Dask spills by the sizes that it is told, and kills a worker by the size of its process."""

import pickle
import platform
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import psutil
import pytest
from dask.sizeof import sizeof

from itr_dask.engine import (
    BoostSpec,
    ClusterRunner,
    Examples,
    LocalRunner,
    Partitions,
    Placement,
    total_of_tasks,
)
from itr_dask.engine.allocator import release_freed_memory
from itr_dask.engine.collective import _Part


def examples():
    return Examples.of(np.ones((1000, 50), np.float32), np.ones(1000), np.ones(1000))


def part_of(source, columns=None):
    spec = BoostSpec("reg:squarederror", {}, (False,) * 50, 0, columns=columns)
    return _Part(spec.for_xgboost(spec.select(source)), source)


@pytest.mark.parametrize("travelled", [False, True])
def test_features_that_are_the_cohorts_own_are_not_counted_again(travelled):
    source = pickle.loads(pickle.dumps(examples(), protocol=5)) if travelled else examples()
    assert sizeof(part_of(source)) == pytest.approx(1000 * 2 * 4, abs=100)


def test_a_copy_of_the_features_is_counted():
    assert sizeof(part_of(examples(), (0, 3, 4))) == pytest.approx(1000 * 5 * 4, abs=100)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked")
def test_gaps_between_live_arrays_go_back_to_the_system():
    arrays = [np.ones(8000) for _ in range(4000)]
    kept = arrays[::10]
    del arrays
    before = psutil.Process().memory_info().rss
    release_freed_memory()
    assert before - psutil.Process().memory_info().rss > 100e6
    assert all(array.sum() == 8000 for array in kept)


@pytest.mark.parametrize(("memory", "at_once"), [(1e6, 1), (5e6, 2), (1e9, 4)])
def test_threads_run_as_many_tasks_at_once_as_their_memory_allows(memory, at_once):
    placement, running, most = Placement(1000, 5, 1, memory), [], []
    together = threading.Barrier(at_once)

    def task(_):
        with placement.turn(1000), placement.turn(500):
            running.append(None)
            together.wait(30)
            time.sleep(0.02)
            most.append(len(running))
            running.pop()

    list(ThreadPoolExecutor(4).map(task, range(4)))
    assert max(most) == at_once


def test_the_results_of_a_pass_over_the_source_are_not_all_held_at_once():
    class Tally:
        alive, most = weakref.WeakSet(), 0

        def __init__(self, count):
            self.count = count
            Tally.alive.add(self)
            Tally.most = max(Tally.most, len(Tally.alive))

        def __add__(self, other):
            return Tally(self.count + other.count)

    tasks = [dask.delayed(Tally)(index) for index in range(500)]
    assert total_of_tasks(LocalRunner(), tasks).count == sum(range(500))
    assert Tally.most < 40


def test_the_scheduler_holds_a_large_function_once_for_a_whole_pass(client):
    def held(dask_scheduler):
        return sum(len(pickle.dumps(task.run_spec)) for task in dask_scheduler.tasks.values())

    runner, table = ClusterRunner(client), np.arange(50_000.0)
    parts = Partitions(runner, runner.run([(int, index) for index in range(40)]))
    before = client.run_on_scheduler(held)
    looked_up = parts.map(lambda index: table[index]).persist()
    assert looked_up.total() == sum(range(40))
    assert client.run_on_scheduler(held) - before < 3 * table.nbytes
