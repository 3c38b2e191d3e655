"""Which features drive the recommendation, and how. Only averages over groups of rows are kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, Cohort, Feature
from itr_dask.evaluation import SMALLEST_GROUP
from itr_dask.explanation.contributions import contributions, is_explainable
from itr_dask.methods import Decision

MOST_DRIVERS, MOST_SHAPES = 15, 6
MOST_GROUPS = 15
# Of the leader's importance. A lesser driver is neither named nor plotted.
NOTABLE_SHARE = 0.1


@dataclass(frozen=True)
class ShapePoint:
    # A level, or the mean value of the group. None stands for missing.
    at: float | str | None
    rows: int
    contribution: dict[str, float]


@dataclass(frozen=True)
class Driver:
    feature: str
    kind: str
    # For each arm, the mean absolute SHAP value.
    importance: dict[str, float]
    shape: list[ShapePoint] | None


def leading_drivers(drivers: Sequence[Driver], share: float) -> list[Driver]:
    """Those with at least this share of the leader's importance."""
    sizes = [sum(driver.importance.values()) for driver in drivers]
    return [each for each, size in zip(drivers, sizes, strict=True) if size >= share * max(sizes)]


def describe_drivers(
    cohort: Cohort, decision: Decision, outputs: tuple[str, ...] = ()
) -> list[Driver] | None:
    """The most important first. None for a rule that has no exact contributions. `outputs` names
    those of the decision, if they are not the arms' scores."""
    if not is_explainable(decision):
        return None
    schema = cohort.info.schema
    describe = partial(_describe, decision, schema.features, outputs or schema.arms.labels[1:])
    return cohort.sample(cohort.info.size.shap_rows).whole(describe)


def _describe(
    decision: Decision, features: tuple[Feature, ...], arms: tuple[str, ...], block: Block
) -> list[Driver]:
    parts = contributions(decision, features, block.x)[:, :, :-1]
    importance = np.average(np.abs(parts), axis=0, weights=block.weight)
    ranked = np.argsort(-importance.sum(axis=0), kind="stable")[:MOST_DRIVERS]
    return [
        Driver(
            features[index].name,
            features[index].kind,
            dict(zip(arms, importance[:, index].tolist(), strict=True)),
            _shape(features[index], block.x[:, index], block.weight, parts[:, :, index], arms)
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
