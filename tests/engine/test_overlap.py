"""Two jobs that hand out tasks at once."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from itr_dask.engine.runner import ClusterRunner
from itr_dask.runtime.caching import cached_property


def test_a_job_that_fails_ends_the_other(client):
    runner, steps, ended = ClusterRunner(client), [], threading.Event()

    def endless():
        try:
            for _ in range(1000):
                steps.extend(runner.gather(runner.run([(time.sleep, 0.02)])))
        finally:
            ended.set()

    with pytest.raises(ZeroDivisionError):
        runner.overlap([lambda: runner.overlap([endless, list]), lambda: time.sleep(0.2) or 1 / 0])
    assert ended.wait(10)
    assert len(steps) < 100
    assert runner.gather(runner.run([(abs, -1)])) == [1]


def test_a_cached_value_may_wait_for_that_of_another_instance():
    @dataclass(frozen=True)
    class Meeting:
        barrier: threading.Barrier

        @cached_property
        def place(self):
            return self.barrier.wait(5)

    meetings = [Meeting(barrier) for barrier in [threading.Barrier(2)] * 2]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda each: each.place, meetings)) == [0, 1]
    assert sorted(each.place for each in meetings) == [0, 1]
