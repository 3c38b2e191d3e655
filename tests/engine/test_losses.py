"""What a user is told when workers keep dying, or the scheduler dies."""

import os
import subprocess

import dask.dataframe as dd
import distributed
import psutil
import pytest

from itr_dask.workflows import outputs
from tests.cohorts import fit, trial, write_parts
from tests.processes import itr_command, running_cluster, start_dask, wait_until

pytestmark = pytest.mark.slow


def die(*_):
    os._exit(1)


def test_workers_that_keep_dying(itr, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "1")
    monkeypatch.setattr(outputs, "_write_part", die)
    with running_cluster(tmp_path, workers=0) as address:
        options = ["--nthreads", 1, "--memory-limit", "2GB", "--local-directory", tmp_path]
        nanny = start_dask(tmp_path, "worker", address, *options)
        try:
            job = ["simulate", "--scenario", 1, "--rows", 10, "--out", tmp_path / "out" / "d"]
            run = itr(*job, "--scheduler", address, cluster=False)
            frame = dd.from_pandas(trial(), 1).map_partitions(die, meta=trial()[:0])
            with distributed.Client(address), pytest.raises(distributed.KilledWorker) as caught:
                fit(frame)
        finally:
            nanny.terminate()
            nanny.wait()
    assert (run.code, "KilledWorker" in run.err) == (1, False)
    assert "ran out of memory, of which the last had 2.0 GB" in run.err
    assert "ran out of memory" in caught.value.__notes__[0]
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("stage", ["Checking", "Fitting"])
def test_a_scheduler_that_dies(tmp_path, stage):
    data = write_parts(trial(6000), tmp_path / "d", [1500] * 4)
    roles = [
        "--treatment",
        "arm",
        "--outcome",
        "y",
        "--method",
        "direct-2",
        "--out",
        tmp_path / "m",
    ]
    with running_cluster(tmp_path, workers=1) as address:
        with distributed.Client(address, set_as_default=False) as client:
            scheduler = psutil.Process(client.run_on_scheduler(os.getpid))
        command = itr_command("train", data, *roles, "--scheduler", address)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
            wait_until(lambda: stage in job.stderr.readline())
            scheduler.kill()
            said = job.communicate(timeout=120)[1]
    assert (job.returncode, (tmp_path / "m").exists()) == (1, False)
    assert "scheduler was lost. Most likely it was restarted or evicted" in said
