"""Which features drive the recommendation, and how. Only averages over groups of rows are kept."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import ExampleSet
from itr_dask.engine import Examples
from itr_dask.explanation.contributions import contributions, is_explainable
from itr_dask.policy import Decision, Feature
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.explanations import MOST_DRIVERS, Driver, ShapePoint

MOST_SHAPES = 6
MOST_GROUPS = 15


def describe_drivers(
    rows: ExampleSet, decision: Decision, outputs: tuple[str, ...]
) -> list[Driver] | None:
    """The most important first. None for a rule that has no exact contributions. `outputs` names
    those of the decision."""
    if not is_explainable(decision):
        return None
    describe = partial(_describe, decision, rows.info.features, outputs)
    return rows.sample(rows.info.effort.shap_rows).whole(describe)


def _describe(
    decision: Decision, features: tuple[Feature, ...], arms: tuple[str, ...], rows: Examples
) -> list[Driver]:
    parts = contributions(decision, features, rows.x)[:, :, :-1]
    importance = np.average(np.abs(parts), axis=0, weights=rows.weight)
    ranked = np.argsort(-importance.sum(axis=0), kind="stable")[:MOST_DRIVERS]
    return [
        Driver(
            features[index].name,
            features[index].kind,
            dict(zip(arms, importance[:, index].tolist(), strict=True)),
            _shape(features[index], rows.x[:, index], rows.weight, parts[:, :, index], arms)
            if rank < MOST_SHAPES
            else None,
        )
        for rank, index in enumerate(ranked.tolist())
        if importance[:, index].any()
    ]


def _shape(
    feature: Feature, column: Floats, weight: Floats, parts: Floats, arms: tuple[str, ...]
) -> list[ShapePoint]:
    def point(at: float | str | None, rows: Mask) -> ShapePoint:
        means = np.average(parts[rows], axis=0, weights=weight[rows]).tolist()
        return ShapePoint(at, int(rows.sum()), dict(zip(arms, means, strict=True)))

    groups = _groups(feature, column, weight)
    return [point(at, rows) for at, rows in groups if rows.sum() >= SMALLEST_GROUP]


def _groups(
    feature: Feature, column: Floats, weight: Floats
) -> list[tuple[float | str | None, Mask]]:
    """Each with its level, or its mean value; None stands for missing."""
    missing = np.isnan(column)
    values, counts = np.unique(column[~missing], return_counts=True)
    groups: list[tuple[float | str | None, Mask]]
    if feature.kind == "category":
        frequent = np.sort(values[np.argsort(-counts, kind="stable")[:MOST_GROUPS]])
        groups = [(feature.levels[int(code)], column == code) for code in frequent]
    else:
        count = min(MOST_GROUPS, max(1, counts.sum() // (2 * SMALLEST_GROUP)))
        # By each value's middle rank, so that a frequent value is a group of its own.
        group_of_value = (counts.cumsum() - counts / 2) * count // max(counts.sum(), 1)
        members = [np.isin(column, values[group_of_value == g]) for g in np.unique(group_of_value)]
        groups = [
            (float(np.average(column[rows], weights=weight[rows])) + feature.offset, rows)
            for rows in members
        ]
    return [*groups, (None, missing)]
