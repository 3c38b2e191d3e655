"""--mlflow, against MLflow's own server on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import itr_dask
from tests.cohorts import codes, fit, trial
from tests.object_store import free_port, is_listening
from tests.processes import wait_until

pytestmark = pytest.mark.slow

TRAINING = [
    "--treatment",
    "arm",
    "--outcome",
    "y",
    "--id",
    "key",
    "--propensity",
    "randomized",
    "--method",
    "indirect",
    "--no-tune",
    "--json",
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("mlflow"), free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    command += ["--workers", "1", "--backend-store-uri", f"sqlite:///{folder}/runs.db"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    process = psutil.Popen(command, cwd=folder, env=environment, **quiet)
    try:
        wait_until(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}"
    finally:
        for each in [*process.children(recursive=True), process]:
            each.kill()
        process.wait()


@pytest.fixture
def mlflow(server, monkeypatch, request):
    import mlflow

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", request.node.name)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    return mlflow


def runs(mlflow):
    return mlflow.search_runs(
        experiment_names=[os.environ["MLFLOW_EXPERIMENT_NAME"]], output_format="list"
    )[::-1]


def saved(folder, seed=0):
    trial(400, seed).assign(key=range(400 * seed, 400 * seed + 400)).to_parquet(
        folder / f"{seed}.parquet"
    )
    return folder / f"{seed}.parquet"


def test_a_run_is_logged_and_its_model_scores_as_the_command_does(itr, server, mlflow, tmp_path):
    summary = itr(
        "train", saved(tmp_path), *TRAINING, "--out", tmp_path / "m", "--mlflow", server
    ).json
    (run,) = runs(mlflow)
    assert (run.info.status, run.data.tags["verdict"]) == ("FINISHED", "personalize")
    assert run.data.params["method"] == "indirect"
    assert run.data.metrics["gain_low"] == summary["gain"]["low"]
    assert run.data.metrics["effects/1"] == summary["effects"]["1"]["estimate"]
    files = Path(
        mlflow.artifacts.download_artifacts(run_id=run.info.run_id, dst_path=tmp_path / "got")
    )
    assert "Personalize" in (files / "report.html").read_text()
    assert not [
        file for file in files.rglob("*") if file.is_file() and file.read_bytes()[:1] == b"\x80"
    ]
    itr("score", tmp_path / "m", saved(tmp_path, 1), "--out", tmp_path / "s")
    found = mlflow.pyfunc.load_model(f"runs:/{run.info.run_id}/model").predict(
        pd.read_parquet(tmp_path / "1.parquet")
    )
    pd.testing.assert_frame_equal(found, pd.read_parquet(tmp_path / "s"))
    assert server not in (tmp_path / "m" / "manifest.json").read_text()


def test_retraining_logs_the_gates_decision(itr, server, mlflow, tmp_path):
    for seed, more in enumerate([[], ["--exclude", "x1"]]):
        call = [saved(tmp_path, seed), *TRAINING, *more, "--registry", tmp_path / "r"]
        result = itr("retrain", *call, "--mlflow", server).json
    first, second = (run.data for run in runs(mlflow))
    assert (first.tags["promoted"], second.tags["promoted"]) == ("true", "false")
    assert (second.tags["reason"], second.tags["current"]) == (result["reason"], "1")
    assert second.metrics["gain_over_current"] < 0


def test_python_logs_only_when_asked(server, mlflow):
    fit(trial(200))
    assert mlflow.get_experiment_by_name(os.environ["MLFLOW_EXPERIMENT_NAME"]) is None
    fit(trial(200), mlflow=server)
    assert runs(mlflow)[0].data.metrics == {"rows": 200}


def test_the_rule_is_saved_when_the_server_is_down(itr, tmp_path):
    down = f"http://user:hunter2@127.0.0.1:{free_port()}"
    finished = itr("train", saved(tmp_path), *TRAINING, "--out", tmp_path / "m", "--mlflow", down)
    assert "failed" in codes(finished.json)["not-logged"]
    assert "hunter2" not in finished.out + finished.err
    assert itr_dask.load(tmp_path / "m").summary_["verdict"] == "personalize"


def test_telemetry_is_off_even_if_the_user_left_it_on(monkeypatch):
    from itr_dask.workflows.tracking import _mlflow

    with _mlflow():
        from mlflow.environment_variables import MLFLOW_DISABLE_TELEMETRY
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    with _mlflow():
        assert MLFLOW_DISABLE_TELEMETRY.get()
    assert not MLFLOW_DISABLE_TELEMETRY.get()
