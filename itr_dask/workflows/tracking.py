"""Log a training to MLflow. Whatever goes wrong there is only a warning, so no rule is lost."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from itr_dask.extras import import_extra
from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice
from itr_dask.problems import without_credentials
from itr_dask.progress import announce
from itr_dask.registry.listing import Listing, list_registry
from itr_dask.registry.log import Registry
from itr_dask.results import Json, as_json
from itr_dask.storage import StoragePath
from itr_dask.workflows.retrain import Retrained

EXPERIMENT = "itr-dask"
QUIET = dict.fromkeys(
    ["MLFLOW_DISABLE_TELEMETRY", "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"], "true"
)
# Unless the user sets them. With its own, MLflow waits for minutes on a server that is down.
PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
ESTIMATES = ("value", "gain", "gain_over_observed", "gain_versus")
TAGS = (
    "verdict",
    "trusted",
    "best_arm",
    "best_dose",
    "delta_version",
    "promoted",
    "reason",
    "version",
    "current",
    "unchanged",
)
LONGEST_PARAM = 6_000


def require_mlflow(uri: str | None) -> None:
    if uri:
        with _mlflow():
            pass


def log_retraining(uri: str | None, registry: Registry, result: Retrained) -> list[Notice]:
    if not uri:
        return []
    entries = registry.entries()
    version = next(each.latest for each in entries if each.latest.number == result.version)
    # A report on a registry is about its current version.
    history = list_registry(registry, entries) if entries[-1].current == version else None
    return log_run(uri, folder.read(registry.folder(version)), as_json(result), history)


def log_run(
    uri: str | None, rule: FittedRule, result: Json | None = None, history: Listing | None = None
) -> list[Notice]:
    if not uri:
        return []
    announce("Logging to MLflow")
    result = result or as_json(rule.summary)
    try:
        with _mlflow() as mlflow, tempfile.TemporaryDirectory() as scratch:
            artifacts = _write_artifacts(mlflow, rule, result, history, Path(scratch))
            _send(mlflow, uri, rule, result, artifacts)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:300]
        message = f"The rule is not affected, but logging to MLflow at '{uri}' failed: {cause}"
        return [Notice("not-logged", without_credentials(message))]
    return []


@contextmanager
def _mlflow() -> Iterator[Any]:
    changes = {name: os.getenv(name, value) for name, value in PATIENCE.items()} | QUIET
    before = {name: os.environ[name] for name in changes if name in os.environ}
    os.environ.update(changes)
    try:
        yield import_extra("mlflow", "mlflow", "--mlflow")
    finally:
        for name in changes:
            del os.environ[name]
        os.environ.update(before)


def _write_artifacts(
    mlflow: Any, rule: FittedRule, result: Json, history: Listing | None, scratch: Path
) -> Path:
    # Imported late: Matplotlib is slow to import.
    from itr_dask.report.page import render_page

    artifacts = scratch / "artifacts"
    folder.write(StoragePath.of(str(scratch / "rule")), rule, overwrite=False)
    mlflow.pyfunc.save_model(
        artifacts / "model",
        loader_module="itr_dask.mlflow_model",
        data_path=str(scratch / "rule"),
        pip_requirements=[f"itr-dask=={metadata.version('itr-dask')}"],
    )
    (artifacts / "summary.json").write_text(json.dumps(result, indent=1))
    (artifacts / "report.html").write_text(render_page(rule.record, history), encoding="utf-8")
    return artifacts


def _send(mlflow: Any, uri: str, rule: FittedRule, result: Json, artifacts: Path) -> None:
    """Through a client of its own, so that a caller's active run and settings stay as they are."""
    client, entities = mlflow.MlflowClient(uri), mlflow.entities
    name = os.getenv("MLFLOW_EXPERIMENT_NAME", EXPERIMENT)
    if not client.get_experiment_by_name(name):
        # Another job may be creating it too.
        with suppress(mlflow.MlflowException):
            client.create_experiment(name)
    tags = {key: _text(result[key]) for key in TAGS if result.get(key) is not None}
    run = client.create_run(
        client.get_experiment_by_name(name).experiment_id, tags=tags
    ).info.run_id
    options = {
        key: value for key, value in rule.record.options.items() if value not in (None, [], {})
    }
    now, status = int(time.time() * 1000), "FAILED"
    try:
        params = [
            entities.Param(key, _text(value)[:LONGEST_PARAM]) for key, value in options.items()
        ]
        client.log_batch(run, [entities.Metric(*each, now, 0) for each in _metrics(result)], params)
        client.log_artifacts(run, str(artifacts))
        status = "FINISHED"
    finally:
        client.set_terminated(run, status)


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _metrics(result: Json) -> Iterator[tuple[str, float]]:
    """Arms go by their place in `arms`, since MLflow refuses many labels as names."""
    intervals = {key: result.get(key) for key in ESTIMATES}
    intervals["gain_over_current"] = (result.get("comparison") or {}).get("difference")
    for place, arm in enumerate(result["arms"]):
        intervals |= {
            f"{key}/{place}": (result[key] or {}).get(arm) for key in ("arm_values", "effects")
        }
    yield "rows", result["rows"]
    for name, interval in intervals.items():
        for part, value in (interval or {}).items():
            yield name if part == "estimate" else f"{name}_{part}", value
