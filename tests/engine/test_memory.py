"""Dask spills by the sizes that it is told, and kills a worker by the size of its process."""

import pickle
import platform

import numpy as np
import psutil
import pytest
from dask.sizeof import sizeof

from itr_dask.engine import BoostSpec, Examples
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
