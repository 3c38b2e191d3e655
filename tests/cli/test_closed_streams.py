"""Real processes whose standard streams have no reader."""

import os
import subprocess
import sys
from contextlib import contextmanager
from subprocess import PIPE, STDOUT

import pandas as pd
import pytest

import itr_dask
from itr_dask.options.jobs import JOBS
from tests.cohorts import trial
from tests.processes import itr_command
from tests.registry.test_registry import FLAGS, QUICK, retrain

SIMULATE = ["simulate", "--scenario", 1, "--rows", 500, "--out", "out"]
CALLS = {
    "train": ["d.parquet", *FLAGS, *QUICK, "--out", "out"],
    "score": ["registry", "d.parquet", "--out", "out"],
    "evaluate": ["registry", "d.parquet", "--json"],
    "compare": ["d.parquet", *FLAGS, "--methods", "q-learning", "--repeats", 1],
    "report": ["registry", "--out", "out.html"],
    "export": ["registry", "--sql", "duckdb", "--table", "patients", "--out", "out.sql"],
    "retrain": ["d.parquet", *FLAGS, *QUICK, "--registry", "out", "--json"],
    "registry": ["list", "registry"],
    "simulate": SIMULATE[1:],
    "reproduce": [
        *["--scenarios", 1, "--methods", "q-learning", "--repeats", 2],
        *["--rows", 100, "--features", 10, "--out", "out"],
    ],
    "run": ["job.yaml"],
}


@pytest.fixture(autouse=True)
def as_in_a_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


@contextmanager
def unread_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        yield pipe


def run(command, **streams):
    streams = {"stdout": PIPE, "stderr": PIPE} | streams
    return subprocess.run(command, text=True, timeout=200, **streams)


def redirected(redirections, *arguments):
    return run(["sh", "-c", f'exec "$@" {redirections}', "sh", *itr_command(*arguments)])


@pytest.mark.slow
@pytest.mark.parametrize("command", [*JOBS, "run"])
def test_every_command_ends_quietly_and_its_files_are_whole(command, scheduler, tmp_path):
    trial(seed=1).to_parquet("d.parquet")
    (tmp_path / "job.yaml").write_text("{command: simulate, scenario: 1, rows: 600, out: out}")
    if "registry" in CALLS[command]:
        retrain(trial(), "registry")
    environment = os.environ | {"DASK_SCHEDULER_ADDRESS": scheduler}
    with unread_pipe() as pipe:
        ended = run(itr_command(command, *CALLS[command], "--quiet"), stdout=pipe, env=environment)
    assert [line for line in ended.stderr.splitlines() if not line.startswith("Warning [")] == []
    assert ended.returncode == 141
    if command in ("train", "retrain"):
        assert len(itr_dask.load("out").predict(trial())) == 600
    elif command in ("score", "simulate", "run"):
        assert len(pd.read_parquet("out")) == (500 if command == "simulate" else 600)
    elif command == "export":
        assert "AS patients" in (tmp_path / "out.sql").read_text()
    elif command == "report":
        assert (tmp_path / "out.html").read_text().rstrip().endswith("</html>")


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("call", ["--version", "--help", "train --help"])
def test_help_and_the_version_end_quietly(call, unbuffered):
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with unread_pipe() as pipe:
        ended = run(itr_command(*call.split()), stdout=pipe, env=environment)
    assert (ended.returncode, ended.stderr) == (141, "")


@pytest.mark.parametrize("call", ["", "train --no-such-option", "run nowhere.yaml"])
def test_a_wrong_call_keeps_its_code_with_nobody_to_tell(call):
    with unread_pipe() as pipe:
        assert run(itr_command(*call.split()), stdout=pipe, stderr=pipe).returncode == 2
    ended = redirected("2>&-", *call.split())
    assert (ended.returncode, ended.stdout) == (2, "")


@pytest.mark.slow
@pytest.mark.parametrize("debug", ["", "1"])
def test_the_job_goes_on_when_the_reader_of_its_progress_leaves(debug):
    command, environment = itr_command(*SIMULATE, "--workers", 1), os.environ | {"ITR_DEBUG": debug}
    with subprocess.Popen(command, stdout=PIPE, stderr=STDOUT, env=environment) as job:
        assert job.stdout.readline()
        job.stdout.close()
        assert not os.path.exists("out")
        assert job.wait(200) == 141
    assert len(pd.read_parquet("out")) == 500


@pytest.mark.slow
def test_the_result_is_printed_though_nobody_reads_progress_and_warnings(scheduler):
    trial().assign(constant=1).to_parquet("d.parquet")
    with unread_pipe() as pipe:
        command = itr_command("train", *CALLS["train"], "--scheduler", scheduler, "--json")
        ended = run(command, stderr=pipe)
    assert ended.returncode == 0
    assert '"code": ' in ended.stdout


@pytest.mark.slow
@pytest.mark.parametrize("closed", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_descriptors_that_are_closed_from_the_start(closed):
    assert redirected(closed, "--version").returncode == 0
    ended = redirected(closed, *SIMULATE, "--workers", 1, "--quiet")
    assert (ended.returncode, ended.stderr) == (0, "")
    assert len(pd.read_parquet("out")) == 500


@pytest.mark.slow
def test_a_broken_socket_in_the_job_is_a_failure():
    program = (
        "import socket, itr_dask.cli, itr_dask.cli.running\n"
        "ours, theirs = socket.socketpair()\n"
        "theirs.close()\n"
        "itr_dask.cli.running.run = lambda job: ours.send(b'x')\n"
        "itr_dask.cli.main()\n"
    )
    with unread_pipe() as pipe:
        ended = run([sys.executable, "-c", program, "registry", "list", "r"], stdout=pipe)
    assert ended.returncode == 1
    assert "The run failed: BrokenPipeError" in ended.stderr


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_result_that_does_not_fit_on_the_disk_is_a_failure():
    retrain(trial(), "registry")
    ended = redirected(">/dev/full", "registry", "list", "registry")
    assert ended.returncode == 1
    assert "No space left on device" in ended.stderr
    assert "Exception ignored" not in ended.stderr
