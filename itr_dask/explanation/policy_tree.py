"""A small decision tree of arms, and how it reads in the user's terms."""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block
from itr_dask.policy import Feature, Schema
from itr_dask.results.explanations import Branch, Leaf


@dataclass(frozen=True)
class Test:
    feature: int
    # A number passes at or below the threshold; a category passes if it is among the levels.
    threshold: float | None
    levels: tuple[int, ...]
    missing_passes: bool

    def passes(self, x: Floats) -> Mask:
        column = x[:, self.feature]
        if self.threshold is None:
            return np.where(np.isnan(column), self.missing_passes, np.isin(column, self.levels))
        return np.where(np.isnan(column), self.missing_passes, column <= np.float32(self.threshold))

    def words(self, feature: Feature) -> str:
        name = feature.name
        if self.threshold is None:
            levels = [feature.levels[code] for code in self.levels]
            listed = levels[0] if len(levels) == 1 else f"one of {', '.join(levels)}"
            condition = f"{name} is {listed}" if levels else ""
        elif self.threshold == -np.inf:
            condition = ""
        elif feature.kind == "time":
            moment = np.datetime64(round((self.threshold + feature.offset) * 86_400), "s")
            condition = f"{name} <= {str(moment).removesuffix('T00:00:00')}"
        else:
            condition = f"{name} <= {self.threshold + feature.offset:.12g}"
        if not condition:
            return f"{name} is missing"
        return f"{condition} (or is missing)" if self.missing_passes else condition


@dataclass(frozen=True)
class Split:
    test: Test
    yes: "Node"
    no: "Node"


# A leaf is an arm.
Node = Split | int


def recommend(node: Node, x: Floats) -> Integers:
    if isinstance(node, int):
        return np.full(len(x), node)
    return np.where(node.test.passes(x), recommend(node.yes, x), recommend(node.no, x))


def describe(node: Node, schema: Schema, block: Block, total: float) -> Branch | Leaf:
    """`total` is the weight of all the rows."""
    if isinstance(node, int):
        labels, banned = schema.arms.labels, block.may_get[~block.may_get[:, node]]
        instead = [labels[arm] for arm in np.unique(banned.argmax(axis=1))]
        return Leaf(labels[node], float((block.weight / total).sum()), instead)
    rows, feature = node.test.passes(block.x), schema.features[node.test.feature]
    yes, no = (
        describe(node.yes, schema, block[rows], total),
        describe(node.no, schema, block[~rows], total),
    )
    return Branch(feature.name, node.test.words(feature), yes, no)
