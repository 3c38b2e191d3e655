"""The tables that say what a rule was made from."""

import numpy as np

from itr_dask.model.manifest import Record
from itr_dask.policy import Feature
from itr_dask.report import wording
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.rounding import figure


def data(record: Record) -> list[list[str]]:
    summary = record.summary
    choices = [
        ["Arms", ", ".join(summary.data.arms)],
        ["Reference arm", f"{summary.data.reference}"],
    ]
    return [
        ["Treatment", record.roles.treatment],
        *(choices if summary.data.reference else []),
        ["Outcome", wording.outcome_name(summary.data.outcome)],
        ["Features", f"{len(summary.rule.features):,}"],
    ]


def features(record: Record) -> list[list[str]]:
    rows = record.summary.data.rows
    return [
        [each.name, each.kind, _typical(each, rows), wording.percent(each.missing_share)]
        for each in record.schema.features
    ]


def _typical(feature: Feature, rows: int) -> str:
    """No minimum, maximum or mean of a few rows: those give away single patients' values."""
    if feature.kind == "category":
        return f"{len(feature.levels):,} levels"
    if round(rows * (1 - feature.missing_share)) < SMALLEST_GROUP:
        return "too few values"
    if feature.kind == "time":
        return f"{np.datetime64(round(feature.mean), 'D')} ({feature.sd:,.0f} days)"
    mean, sd = (figure(value, feature.sd) for value in (feature.mean, feature.sd))
    return f"{mean} ({sd})"


def options(record: Record) -> list[list[str]]:
    """Those that have a value."""
    return [
        [name.replace("_", "-"), setting(value)]
        for name, value in record.options.items()
        if value not in (None, [], {}) and name != "features"
    ]


def setting(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}={setting(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(setting, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)
