"""The Python functions. Their keywords are the options of the commands of the same name."""

import os
from dataclasses import dataclass
from typing import Any, Literal, overload

from itr_dask.engine import current_runner
from itr_dask.engine.losses import noting_losses
from itr_dask.notices import warn
from itr_dask.options import Tracked, TrainOptions, parse
from itr_dask.options.groups import ReportedEvaluation, Resumable
from itr_dask.options.keywords import naming_keywords
from itr_dask.results import Json, as_json
from itr_dask.rule import Rule, fitted
from itr_dask.runtime.progress import timed
from itr_dask.tables import Data, open_table
from itr_dask.workflows import dry_run as planning
from itr_dask.workflows import evaluate as evaluation
from itr_dask.workflows import train as training
from itr_dask.workflows.checkpoints import checkpointing
from itr_dask.workflows.report import check_reported, reported
from itr_dask.workflows.tracking import log_run, require_mlflow


@dataclass(frozen=True, kw_only=True)
class _TrainCall(Resumable, Tracked, TrainOptions):
    pass


@overload
def train(
    data: Data, *, treatment: str, outcome: str, dry_run: Literal[True], **options: Any
) -> Json: ...
@overload
def train(
    data: Data, *, treatment: str, outcome: str, dry_run: Literal[False] = False, **options: Any
) -> Rule: ...
@naming_keywords()
def train(
    data: Data, *, treatment: str, outcome: str, dry_run: bool = False, **options: Any
) -> Rule | Json:
    """Learn a rule from a path, or a frame of pandas, Dask, polars or PyArrow.

    Keywords are the flags of `itr train`, such as `features=["age"]`, `propensity="randomized"`,
    `param={"max_depth": [2, 3]}`, `tune=False` and `validate=False`. An active
    `distributed.Client` does the work; without one, threads in this process do.

    With `dry_run=True` it fits nothing, and gives the JSON of `itr train --dry-run`.
    """
    checked = parse(_TrainCall, {"treatment": treatment, "outcome": outcome, **options})
    require_mlflow(checked.mlflow)
    with noting_losses(runner := current_runner()):
        table = open_table(data, checked.where, checked.sheet)
        if dry_run:
            warn((planned := planning.dry_run(runner, table, checked)).warnings)
            return dict(as_json(planned))
        paths = [os.fspath(data)] if isinstance(data, str | os.PathLike) else []
        with timed(), checkpointing(checked.checkpoint, "train", paths) as checkpoint:
            rule = training.train(runner, table, checked, checkpoint)
    warn([*rule.summary.warnings, *log_run(checked.mlflow, rule)])
    return Rule(rule)


@naming_keywords()
def evaluate(rule: Rule, data: Data, **options: Any) -> Json:
    """Measure a rule on a new cohort. Keywords are the flags of `itr evaluate`."""
    model, checked = fitted(rule), parse(ReportedEvaluation, options)
    check_reported(checked)
    with noting_losses(runner := current_runner()):
        table = open_table(data, checked.where, checked.sheet)
        summary = evaluation.evaluate(runner, model, table, checked)
    summary = reported(model, summary, checked)
    warn(summary.warnings)
    return dict(as_json(summary))
