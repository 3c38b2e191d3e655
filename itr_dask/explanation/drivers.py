"""Which features drive the recommendation, and how. Only averages over groups of rows are kept."""

from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.schema import Feature
from itr_dask.explanation.contributions import contributions, is_explainable
from itr_dask.methods.decision import Decision

ROWS = 600
MOST_DRIVERS, MOST_SHAPES = 15, 6
MOST_GROUPS = 15
# No smaller group is described, so that no patient can be made out.
SMALLEST_GROUP = 10


def describe_drivers(cohort: Cohort, decision: Decision) -> list[dict[str, Any]] | None:
    """The most important first. None for a rule that has no exact contributions."""
    if not is_explainable(decision):
        return None
    schema = cohort.facts.schema
    describe = partial(_describe, decision, schema.features, schema.arms.labels[1:])
    return cohort.sample(ROWS).whole(describe)


def _describe(
    decision: Decision, features: tuple[Feature, ...], arms: tuple[str, ...], block: Block
) -> list[dict[str, Any]]:
    parts = contributions(decision, features, block.x)[:, :, :-1]
    importance = np.average(np.abs(parts), axis=0, weights=block.weight)
    ranked = np.argsort(-importance.sum(axis=0), kind="stable")[:MOST_DRIVERS]
    return [
        {
            "feature": features[index].name,
            "kind": features[index].kind,
            "importance": dict(zip(arms, importance[:, index].tolist(), strict=True)),
            "shape": _shape(features[index], block.x[:, index], parts[:, :, index], arms)
            if rank < MOST_SHAPES
            else None,
        }
        for rank, index in enumerate(ranked.tolist())
        if importance[:, index].any()
    ]


def _shape(
    feature: Feature, column: Floats, parts: Floats, arms: tuple[str, ...]
) -> list[dict[str, Any]]:
    return [
        {
            "at": at,
            "rows": int(rows.sum()),
            "contribution": dict(zip(arms, parts[rows].mean(axis=0).tolist(), strict=True)),
        }
        for at, rows in _groups(feature, column)
        if rows.sum() >= SMALLEST_GROUP
    ]


def _groups(feature: Feature, column: Floats) -> list[tuple[float | str | None, Mask]]:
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
        groups = [(float(column[rows].mean()) + feature.offset, rows) for rows in members]
    return [*groups, (None, missing)]
