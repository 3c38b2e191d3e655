"""--mlflow, against MLflow's own server on loopback."""

import json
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
from tests.regimes import courses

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


@pytest.mark.parametrize("elsewhere", ["in the environment", "set by the caller"])
def test_artifacts_go_to_the_server_that_was_given(server, mlflow, monkeypatch, elsewhere):
    from mlflow.tracking._tracking_service import utils

    other = f"http://127.0.0.1:{free_port()}"
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", other)
        patch.setattr(utils, "_tracking_uri", other if "caller" in elsewhere else None)
        fit(trial(200), mlflow=server)
        assert mlflow.get_tracking_uri() == other
    (run,) = runs(mlflow)
    names = {each.path for each in mlflow.MlflowClient().list_artifacts(run.info.run_id)}
    assert (run.info.status, names) == ("FINISHED", {"model", "report.html", "summary.json"})


def test_the_reason_is_given_when_the_experiment_cannot_be_used(server, mlflow, monkeypatch):
    mlflow.delete_experiment(mlflow.create_experiment(os.environ["MLFLOW_EXPERIMENT_NAME"]))
    with pytest.warns(UserWarning, match="not-logged.*was deleted. Restore it"):
        fit(trial(200), mlflow=server)

    def refuse(*_):
        raise mlflow.MlflowException("PERMISSION_DENIED: ask the owner of the server")

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "new")
    monkeypatch.setattr(mlflow.MlflowClient, "create_experiment", refuse)
    with pytest.warns(UserWarning, match="'new' cannot be made: PERMISSION_DENIED: ask the owner"):
        fit(trial(200), mlflow=server)


def mixed_cohort(rows, seed):
    frame = trial(rows, seed)
    return frame.assign(
        key=[f"p{number}" for number in range(rows)],
        x2=(10 * frame.x2).round().astype(int),
        x3=frame.x3.where(frame.index % 3 > 0),
        site=pd.Categorical.from_codes(frame.index % 3 - 1, ["None", "01"]),
        visit=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index % 200, "D"),
        smoker=frame.index % 2 == 0,
    )


@pytest.fixture
def logged(server, mlflow, tmp_path):
    """A rule, and the folder of its MLflow model."""
    rule = fit(mixed_cohort(400, 0), id="key", mlflow=server, method="q-learning")
    uri = f"runs:/{runs(mlflow)[0].info.run_id}/model"
    return rule, Path(mlflow.artifacts.download_artifacts(uri, dst_path=tmp_path / "got"))


@pytest.mark.parametrize("signed", [True, False], ids=["now", "as logged by earlier releases"])
def test_the_model_takes_the_payloads_of_mlflows_server(mlflow, logged, signed):
    from mlflow.pyfunc import scoring_server

    rule, folder = logged
    model, patients = mlflow.pyfunc.load_model(str(folder)), mixed_cohort(6, 1)
    assert model.metadata.signature.inputs.required_input_names() == rule.summary_["features"]
    assert model.metadata.signature.outputs.input_names() == ["key", "recommended", "score_1"]
    if not signed:
        model.metadata.signature = None
    expected = rule.decision_function(patients).assign(key=patients.key)[["key", "score_1"]]
    pd.testing.assert_frame_equal(model.predict(patients)[list(expected)], expected)

    def as_json(orient):
        return json.loads(patients.to_json(orient=orient, date_format="iso", double_precision=15))

    records = as_json("records")
    payloads = {
        "dataframe_split": as_json("split"),
        "dataframe_records": records,
        "instances": records,
        "inputs": {name: [each[name] for each in records] for name in patients},
    }
    calls = [(json.dumps({key: value}), "application/json", 6) for key, value in payloads.items()]
    calls.append((json.dumps({"inputs": records}), "application/json", 6))
    one = {name: value for name, value in records[0].items() if name not in ("arm", "y")}
    calls.append((json.dumps({"inputs": one}), "application/json", 1))
    calls.append((patients.to_csv(index=False), "text/csv", 6))
    for body, kind, rows in calls:
        reply = scoring_server.invocations(body, kind, model, model.metadata.get_input_schema())
        found = pd.DataFrame(json.loads(reply.response)["predictions"])
        pd.testing.assert_frame_equal(found[list(expected)], expected[:rows], check_dtype=False)


def test_the_model_brings_the_package_that_it_needs(logged, tmp_path):
    folder, target = logged[1], tmp_path / "installed"
    wanted = [each for each in (folder / "requirements.txt").read_text().split() if "itr" in each]
    install = ["pip", "install", "--no-index", "--no-deps", "--target", target, *wanted]
    subprocess.run([sys.executable, "-m", *install], cwd=folder, check=True, capture_output=True)
    program = "import itr_dask as i, sys; print(i.__file__, i.load(sys.argv[1])._repr_html_())"
    said = subprocess.check_output(
        [sys.executable, "-c", program, folder / "data/rule"], cwd=target
    )
    assert said.decode().startswith(str(target))


def test_a_logged_regime_takes_the_stage_as_a_parameter(server, mlflow):
    rule = courses.fit(patients := courses.course(300), mlflow=server)
    model = mlflow.pyfunc.load_model(f"runs:/{runs(mlflow)[0].info.run_id}/model")
    assert list(model.predict(patients[["x", "z"]]).recommended) == list(rule.predict(patients))
    second = model.predict(patients, params={"stage": 2})
    assert list(second.recommended) == list(rule.predict(patients, stage=2))
