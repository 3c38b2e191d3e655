"""Rows on disk are the same rows, give the same rule, and leave no file."""

import gc
import logging
import os
import pickle
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client
from distributed.protocol import deserialize_bytes, serialize_bytelist

import itr_dask
from benchmarks.survival import censored_trial
from itr_dask.engine import (
    BoostSpec,
    ClusterRunner,
    Examples,
    LocalRunner,
    Partitions,
    Scratch,
    boost,
    boosting,
)
from itr_dask.engine.disk import rows as disk_rows
from itr_dask.engine.disk.columns import ColumnFile, StoredColumns
from itr_dask.engine.disk.rows import opened, stored
from itr_dask.engine.disk.scratch import DiskFullError
from itr_dask.engine.disk.space import using
from itr_dask.intake import capacity
from itr_dask.intake.study import Study
from itr_dask.workflows import train as training
from tests.cohorts import LARGE, ROLES, codes, observational, resize, rippled, trial, write_parts
from tests.doses import cohorts as doses
from tests.processes import LOOPBACK, running_cluster, wait_until

ON_DISK = {"itr.rows-on-disk": True}


@pytest.fixture
def scratch(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        yield Scratch(None, least_bytes=0)


def files(folder):
    return [each for each in Path(folder).rglob("itr-rows-*/**/*") if each.is_file()]


def folders_of(client):
    found = client.run(lambda dask_worker: os.path.dirname(dask_worker.local_directory))
    return set(found.values())


def matrix(rows=500):
    random = np.random.default_rng(0)
    whole = random.integers(0, 255, rows).astype(float)
    gaps = np.where(random.random(rows) < 0.3, np.nan, whole)
    late = [np.r_[whole[:-1], last] for last in (255, 256, -1, 0.5, np.inf)]
    return np.column_stack([random.normal(size=rows), whole, gaps, *late]).astype(np.float32)


def examples(rows=500):
    return Examples.of(matrix(rows), np.arange(rows) / 7, np.ones(rows))


USES = {
    "whole": np.asarray,
    "column": lambda x: x[:, 2],
    "last column": lambda x: x[10:50][:, -1],
    "columns": lambda x: x[5:, [3, 1]],
    "first columns": lambda x: x[:, :2],
    "no columns": lambda x: x[:, 8:],
    "mask": lambda x: x[x[:, 0] > 0][::3][np.array([4, 4, -1])],
    "no rows": lambda x: x[x[:, 0] > 99].take([0, 1], axis=1),
    "backwards": lambda x: x[::-1],
    "one row": lambda x: x[3],
    "cells": lambda x: x[np.arange(4), np.array([0, 1, 2, 2])],
    "arithmetic": lambda x: np.isnan(x) * 2 + (1 - x.T.T),
    "joined": lambda x: np.concatenate([x, x[:5]]),
    "pickled": lambda x: pickle.loads(pickle.dumps(x[7:])),
}


@pytest.mark.parametrize("use", USES)
def test_stored_columns_behave_as_the_array(scratch, use):
    found, wanted = USES[use](StoredColumns(ColumnFile(scratch, matrix()))), USES[use](matrix())
    np.testing.assert_array_equal(np.asarray(found), wanted, strict=True)


def test_small_whole_numbers_take_one_byte(scratch):
    kept = ColumnFile(scratch, matrix())
    assert os.path.getsize(kept.file.path) == 500 * (2 * 1 + 6 * 4)


def test_a_pass_reads_only_the_columns_that_it_needs(scratch, monkeypatch):
    read, real = [], ColumnFile.read
    monkeypatch.setattr(ColumnFile, "read", lambda file, i: read.append(i) or real(file, i))
    parts = Partitions(LocalRunner(), [stored(scratch, examples())], (), scratch)
    even = parts.map(lambda each: each[each.row % 2 == 0])
    assert even.total_of(lambda each: each.x[:, 1].sum()) == matrix()[::2, 1].sum()
    assert read == [1]


def test_only_new_arrays_are_written_and_files_go_with_their_rows(scratch, tmp_path):
    first = stored(scratch, examples())
    before = set(files(tmp_path))
    second = stored(scratch, opened(first).having(target=np.arange(500.0)))
    assert len(set(files(tmp_path)) - before) == 1
    assert {stat.S_IMODE(each.stat().st_mode) for each in before} == {0o600}
    assert {stat.S_IMODE(each.parent.stat().st_mode) for each in before} == {0o700}
    del first
    assert len(files(tmp_path)) == len(before)
    np.testing.assert_array_equal(opened(second).x, matrix())
    del second
    assert not list(tmp_path.rglob("itr-rows-*"))


def test_spilling_writes_no_rows_and_sending_writes_them_anew(scratch, monkeypatch):
    monkeypatch.setattr(disk_rows, "_spilled", {})
    rows = stored(scratch, examples(50_000))
    assert sys.getsizeof(rows) == pytest.approx(sys.getsizeof(examples(50_000)), abs=100)
    spilled = b"".join(serialize_bytelist(rows, on_error="raise"))
    assert len(spilled) < 1000
    assert deserialize_bytes(spilled) is rows
    sent = deserialize_bytes(b"".join(serialize_bytelist(rows, context={"recipient": "w1"})))
    assert opened(sent).x.file is not opened(rows).x.file
    np.testing.assert_array_equal(opened(sent).x, matrix(50_000))


def test_a_worker_boosts_on_more_than_its_memory_holds(client, scratch):
    runner = ClusterRunner(client)
    claimed = int(0.4 * min(runner.memory_limits))

    def large(rows):
        return replace(stored(scratch, examples(rows)), bytes_in_memory=claimed)

    spec = BoostSpec("reg:squarederror", {"n_estimators": 2}, (False,) * 8, 0, columns=(0, 1, 2))
    with using(runner, scratch):
        parts = Partitions(runner, client.map(large, range(500, 508)), (), scratch)
        assert boost(spec, parts).workers == 2


def test_rows_that_were_spilled_go_when_nobody_needs_them(client, scratch):
    with using(runner := ClusterRunner(client), scratch):
        parts = Partitions(runner, runner.run([(int, 500)] * 4), (), scratch)
        parts = parts.map(examples).persist()
        assert parts.total_of(len) == 2000
        client.run(lambda dask_worker: [dask_worker.data.evict() for _ in [*dask_worker.data.fast]])
        assert parts.total_of(len) == 2000
        client.run(lambda dask_worker: [dask_worker.data.evict() for _ in [*dask_worker.data.fast]])
        (folder,) = folders_of(client)
        assert files(folder)
        del parts
        gc.collect()
        wait_until(lambda: not files(folder), 20)


def varied(rows=4000):
    frame, random = observational(rows), np.random.default_rng(2)
    return frame.assign(
        site=random.choice(list("abcde"), rows),
        hospital=[f"h{each}" for each in random.integers(0, 60, rows)],
        lab=np.where(random.random(rows) < 0.3, np.nan, random.normal(size=rows)),
    )


def three_arms():
    return varied().assign(arm=lambda frame: frame.arm + (frame.index % 3 == 0))


SEARCH = {"param": {"max_depth": [1, 2], "n_estimators": [5, 10]}}
CASES = {
    "auto": (varied, {}),
    "auto with trees": (lambda: rippled(6000)[0], {"propensity": "randomized"}),
    "yes/no": (lambda: varied().assign(y=lambda frame: frame.y > 1), {"adjust": ["x2"]}),
    "indirect": (varied, {"method": "indirect"} | SEARCH),
    "direct-1": (three_arms, {"method": "direct-1"} | SEARCH),
    "direct-2": (three_arms, {"method": "direct-2"} | SEARCH),
    "censored": (lambda: censored_trial(2000, 0)[0], {"event": "event", "horizon": 2}),
    "doses": (lambda: doses.dosed(2000), doses.ROLES),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_job_on_disk_gives_what_it_gives_in_memory(client, monkeypatch, case):
    resize(monkeypatch, **LARGE, chunk_rows=1000)
    frame, options = CASES[case][0](), ROLES | CASES[case][1]
    in_memory = itr_dask.train(frame, **options)
    with dask.config.set(ON_DISK):
        on_disk = itr_dask.train(frame, **options)
    assert np.mean(on_disk.predict(frame) == in_memory.predict(frame)) >= 0.999
    value, same = in_memory.summary_["value"], on_disk.summary_["value"]
    assert same["estimate"] == pytest.approx(value["estimate"], abs=0.1 * value["se"])
    assert on_disk.summary_["training_workers"] == in_memory.summary_["training_workers"]
    assert not [file for folder in folders_of(client) for file in files(folder)]


def test_without_a_cluster_too(scratch, too_large_for_a_task, tmp_path, caplog):
    caplog.set_level(logging.INFO, "itr_dask.progress")
    frame, options = varied(2000), ROLES | {"method": "direct-2", "tune": False, "outer_folds": 2}
    in_memory = itr_dask.train(frame, **options)
    with dask.config.set(ON_DISK):
        on_disk = itr_dask.train(frame, **options)
    assert caplog.text.count("onto the workers' disks") == 1
    assert on_disk.predict(frame).equals(in_memory.predict(frame))
    assert not list(tmp_path.rglob("itr-rows-*"))


@pytest.mark.parametrize("ending", [RuntimeError, KeyboardInterrupt])
def test_no_file_outlives_a_job_that_fails(client, too_large_for_a_task, monkeypatch, ending):
    (folder,), seen = folders_of(client), []

    def fail(*_):
        seen.extend(files(folder))
        raise ending

    monkeypatch.setattr(training, "prepare", fail)
    with dask.config.set(ON_DISK), pytest.raises(ending) as failure:
        itr_dask.train(trial(), **ROLES)
    # The traceback still holds the cohort.
    assert failure.traceback
    assert seen
    assert not list(Path(folder).glob("itr-rows-*"))


@pytest.mark.slow
def test_trees_that_would_not_fit_get_a_sample_and_the_job_says_so(
    client, too_large_for_a_task, monkeypatch
):
    monkeypatch.setattr(capacity, "BOOSTED_BYTES", 5.2e9 / 1000)
    options = {"method": "direct-2", "tune": False, "validate": False, "propensity": "randomized"}
    with dask.config.set(ON_DISK):
        rule = itr_dask.train(trial(8000), **ROLES | options, param={"n_estimators": 1})
    assert "trees on 1,000 rows" in codes(rule.summary_)["short-of-memory"]


@pytest.fixture
def small_disk(tmp_path):
    """Workers whose folder is a disk of 60 MB, which only they can see."""
    (folder := tmp_path / "disk").mkdir()
    mount = f'mount -t tmpfs -o size=60m none {folder} && exec "$@"'
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs Linux's user namespaces")
    with running_cluster(tmp_path, workers=0) as address, Client(address) as client:
        options = ["--nworkers", "2", "--nthreads", "1", "--local-directory", folder, *LOOPBACK]
        command = [*private, sys.executable, "-m", "dask", "worker", address, *options]
        with open(tmp_path / "workers.log", "wb") as log:
            workers = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, folder
        finally:
            os.killpg(workers.pid, signal.SIGKILL)
            workers.wait()


@pytest.mark.slow
def test_a_disk_that_fills_ends_the_job_with_the_cause(
    itr, small_disk, tmp_path, monkeypatch, too_large_for_a_task
):
    client, folder = small_disk

    def filling(real, free_bytes):
        def fill():
            # It fails if the job's own tasks write meanwhile.
            with open(folder / "filler", "wb") as file, suppress(OSError):
                os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(folder).free - free_bytes)
                return True

        def step(*arguments, **options):
            wait_until(lambda: client.submit(fill, pure=False).result())
            return real(*arguments, **options)

        return step

    data = write_parts(trial(100_000), tmp_path / "d", [50_000] * 2)
    job = ["train", data, "--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
    job += ["--method", "direct-2", "--no-tune", "--no-validate", "--out", tmp_path / "m"]
    # While the rows are loaded, while XGBoost writes its bins, and before it has begun.
    for owner, name, free in [
        (Study, "load", 2**20),
        (boosting, "_place", 2**17),
        (boosting, "_place", 0),
    ]:
        with monkeypatch.context() as patch, dask.config.set(ON_DISK):
            patch.setattr(owner, name, filling(getattr(owner, name), free))
            ended = itr(*job, "--scheduler", client.scheduler.address, cluster=False)
        assert (ended.code, "holds a worker's rows is full" in ended.err) == (1, True), ended.err
        assert "broke off" not in ended.err
        assert client.submit(lambda: [*folder.rglob("itr-rows-*")], pure=False).result() == []
        client.submit(os.remove, folder / "filler", pure=False).result()


@pytest.mark.parametrize("looks", range(7))
def test_so_does_one_that_fills_while_xgboost_reads_the_rows(scratch, tmp_path, monkeypatch, looks):
    free, usage = chain([10**12] * looks, repeat(0)), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=next(free)))
    parts = Partitions(LocalRunner(), [500, 400], (), scratch).map(examples)
    spec = BoostSpec("reg:squarederror", {"n_estimators": 2}, (False,) * 8, 0, columns=(0, 1, 2))
    with using(parts.runner, scratch), pytest.raises(DiskFullError):
        boost(spec, parts)
    assert not list(tmp_path.rglob("itr-rows-*"))
