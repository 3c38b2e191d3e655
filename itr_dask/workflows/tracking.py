"""Log a training to MLflow. Whatever goes wrong there is only a warning, so no rule is lost."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice
from itr_dask.problems import without_credentials
from itr_dask.registry.listing import Listing, list_registry
from itr_dask.registry.log import Registry
from itr_dask.results import Json, as_json
from itr_dask.runtime.extras import import_extra
from itr_dask.runtime.progress import announce
from itr_dask.workflows.pyfunc import save_pyfunc
from itr_dask.workflows.retrain import Retrained

EXPERIMENT = "itr-dask"
QUIET = dict.fromkeys(
    ["MLFLOW_DISABLE_TELEMETRY", "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"], "true"
)
# Unless the user sets them. With its own, MLflow waits for minutes on a server that is down.
PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
ESTIMATES = ("value", "gain", "gain_over_observed", "gain_versus", "restriction_cost")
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
    def log(uri: str) -> None:
        entries = registry.entries()
        version = next(each.latest for each in entries if each.latest.number == result.version)
        # A report on a registry is about its current version.
        history = list_registry(registry, entries) if entries[-1].current == version else None
        _log(uri, folder.read(registry.folder(version)), as_json(result), history)

    return _warning_of_failure(uri, log)


def log_run(uri: str | None, rule: FittedRule) -> list[Notice]:
    return _warning_of_failure(uri, lambda uri: _log(uri, rule, as_json(rule.summary), None))


def _warning_of_failure(uri: str | None, log: Callable[[str], None]) -> list[Notice]:
    if not uri:
        return []
    announce("Logging to MLflow")
    try:
        log(uri)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:300]
        message = f"The rule is not affected, but logging to MLflow at '{uri}' failed: {cause}"
        return [Notice("not-logged", without_credentials(message))]
    return []


def _log(uri: str, rule: FittedRule, result: Json, history: Listing | None) -> None:
    with _mlflow() as mlflow, _tracking_at(uri), tempfile.TemporaryDirectory() as scratch:
        artifacts = _write_artifacts(mlflow, rule, result, history, Path(scratch))
        _send(mlflow, uri, rule, result, artifacts)


@contextmanager
def _tracking_at(uri: str) -> Iterator[None]:
    """MLflow 3.1 sends artifacts to the process's tracking server, whichever one the client has.
    Its public setter could not put back a caller's state of having set none."""
    settings = vars(import_module("mlflow.tracking._tracking_service.utils"))
    before, settings["_tracking_uri"] = settings.get("_tracking_uri"), uri
    try:
        yield
    finally:
        settings["_tracking_uri"] = before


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
    save_pyfunc(mlflow, rule, artifacts / "model", scratch)
    (artifacts / "summary.json").write_text(json.dumps(result, indent=1))
    (artifacts / "report.html").write_text(render_page(rule.record, history), encoding="utf-8")
    return artifacts


def _send(mlflow: Any, uri: str, rule: FittedRule, result: Json, artifacts: Path) -> None:
    """Through a client of its own, so that a caller's active run and settings stay as they are."""
    client, entities = mlflow.MlflowClient(uri), mlflow.entities
    tags = {key: _text(result[key]) for key in TAGS if result.get(key) is not None}
    run = client.create_run(_experiment(mlflow, client), tags=tags).info.run_id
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


def _experiment(mlflow: Any, client: Any) -> str:
    name = os.getenv("MLFLOW_EXPERIMENT_NAME", EXPERIMENT)
    if not (found := client.get_experiment_by_name(name)):
        try:
            return str(client.create_experiment(name))
        except mlflow.MlflowException as error:
            # Another job may have created it meanwhile.
            if not (found := client.get_experiment_by_name(name)):
                raise RuntimeError(f"the experiment '{name}' cannot be made: {error}") from None
    if found.lifecycle_stage == "deleted":
        raise RuntimeError(
            f"the experiment '{name}' was deleted. Restore it, or set MLFLOW_EXPERIMENT_NAME."
        )
    return str(found.experiment_id)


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
