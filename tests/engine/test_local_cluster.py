"""The command as a process of its own, with the cluster that it starts by default."""

import json
import os
import pty
import signal
import subprocess
import sys

import psutil
import pytest

from tests.cohorts import trial, write_parts
from tests.processes import itr_command, run_itr, wait_until

pytestmark = pytest.mark.slow

ROLES = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
ONE_FIT = ["--method", "direct-2", "--no-tune", "--no-validate", "--param", "n_estimators=5"]


def test_a_collective_fit_on_more_workers_than_partitions_makes_no_noise(tmp_path):
    data = write_parts(trial(100_000), tmp_path / "d", [100_000])
    options = [*ONE_FIT, "--workers", 3, "--json", "--quiet", "--out", tmp_path / "m"]
    # A user's own script must not stand in for the library on the workers.
    (tmp_path / "xgboost.py").write_text("raise SystemExit")
    run = run_itr("train", data, *ROLES, *options, cwd=tmp_path, script=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert json.loads(run.stdout)["training_workers"] == 3


def test_it_listens_on_loopback_only_and_ctrl_c_leaves_nothing(tmp_path):
    size = ["--rows", 2_000_000_000, "--features", 3, "--partitions", 2_000, "--workers", 1]
    command = itr_command("simulate", "--scenario", 1, *size, "--out", tmp_path / "d")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, start_new_session=True, **pipes) as process:
        try:
            wait_until(lambda: list(tmp_path.glob(".d.*/*.parquet")))
            family = [process, *process.children(recursive=True)]
            sockets = [socket for member in family for socket in member.net_connections()]
            # A terminal sends Ctrl-C to every process of the group.
            os.killpg(process.pid, signal.SIGINT)
            out, err = process.communicate(timeout=100)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
    assert (process.returncode, out, err.splitlines()[-1]) == (130, "", "Interrupted.")
    assert "Traceback" not in err
    wait_until(lambda: not any(map(is_alive, family)), seconds=10)
    assert not list(tmp_path.iterdir())


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_terminal_gets_a_spinner_and_the_scheduler_comes_from_the_environment(
    scheduler, tmp_path
):
    terminal, end = pty.openpty()
    environment = os.environ | {"DASK_SCHEDULER_ADDRESS": scheduler, "TERM": "xterm"}
    command = itr_command("simulate", "--scenario", 1, "--rows", 10, "--out", tmp_path / "d")
    shown, children = b"", []
    with psutil.Popen(command, stderr=end, stdout=subprocess.PIPE, env=environment) as process:
        os.close(end)
        while chunk := read_or_nothing(terminal):
            shown += chunk
            children += process.children() if is_alive(process) else []
    os.close(terminal)
    assert (process.returncode, children) == (0, [])
    assert b"\x1b[" in shown
    assert b"Simulating 10 rows" in shown


def read_or_nothing(terminal):
    try:
        return os.read(terminal, 4096)
    except OSError:
        return b""


def test_help_imports_no_heavy_library():
    program = "import sys, itr_dask.cli.app as a; a.build_app(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "pandas", "dask", "xgboost"} & set(modules)
