"""The Python functions. Their keywords are the options of the commands of the same name."""

from typing import Any

from itr_dask.engine.runner import current_runner
from itr_dask.model.rule import Rule
from itr_dask.options import EvaluateOptions, TrainOptions, parse
from itr_dask.problems import InputError, Notice, warn
from itr_dask.tables import Data, open_table
from itr_dask.workflows import evaluate as evaluation
from itr_dask.workflows import train as training


def train(data: Data, *, treatment: str, outcome: str, **options: Any) -> Rule:
    """Learn a rule from a pandas or Dask frame, or a path.

    Keywords are the flags of `itr train`, such as `features=["age"]`, `propensity="randomized"`,
    `param={"max_depth": [2, 3]}`, `tune=False` and `validate=False`. An active
    `distributed.Client` does the work; without one, threads in this process do.
    """
    checked = parse(TrainOptions, {"treatment": treatment, "outcome": outcome, **options})
    rule = training.train(current_runner(), open_table(data, checked.where), checked)
    warn(Notice(**warning) for warning in rule.summary_["warnings"])
    return rule


def evaluate(rule: Rule, data: Data, **options: Any) -> dict[str, Any]:
    """Measure a rule on a new cohort. Keywords are the flags of `itr evaluate`."""
    if not isinstance(rule, Rule):
        raise InputError("The first argument must be a rule, from train() or load().")
    checked = parse(EvaluateOptions, options)
    summary = evaluation.evaluate(current_runner(), rule, open_table(data, checked.where), checked)
    warn(Notice(**warning) for warning in summary["warnings"])
    return summary
