"""Boosted trees as plain arrays. They give the same figures as XGBoost, to the last bit."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, row_slices
from itr_dask.policy.ubjson import parse_ubjson
from itr_dask.runtime.caching import cached_property


class Ensemble(Protocol):
    """Plain trees, or the same ones in XGBoost's hands."""

    @property
    def columns(self) -> tuple[int, ...] | None:
        """The features that it was fitted on, if not all."""

    @property
    def sparse(self) -> frozenset[int]:
        """The features whose zeros it takes as gaps."""

    def predict(self, x: Floats) -> Floats:
        """The sum of the trees: rows by outputs."""

    def to_bytes(self) -> bytes:
        """In XGBoost's binary JSON."""


def tree_input(x: Floats, columns: tuple[int, ...] | None, sparse: frozenset[int]) -> Floats:
    """The columns that trees see. Rows that have been through this already may come again."""
    if columns is not None and len(columns) < x.shape[1]:
        x = x.take(columns, axis=1)
    x = np.asarray(x)
    zeros = [feature in sparse for feature in columns or range(x.shape[1])]
    if not any(zeros):
        return x
    with np.errstate(invalid="ignore"):
        # 0/0 is a gap. It is several times quicker than a masked assignment.
        return np.asarray(x / ((x != 0) | np.logical_not(zeros)))


@dataclass(frozen=True)
class PlainTrees:
    stored: bytes
    columns: tuple[int, ...] | None
    sparse: frozenset[int]

    @cached_property
    def nodes(self) -> "Nodes":
        return Nodes.of(parse_ubjson(self.stored)["learner"]["gradient_booster"]["model"])

    def predict(self, x: Floats) -> Floats:
        x, nodes = tree_input(x, self.columns, self.sparse).astype(np.float32), self.nodes
        return np.vstack([nodes.sums(x[rows]) for rows in row_slices(len(x), len(nodes.roots))])

    def to_bytes(self) -> bytes:
        return self.stored


@dataclass(frozen=True)
class Nodes:
    """Of all the trees in one numbering. Every fit starts from a margin of zero."""

    # For each tree: its first node, and the output that it adds to.
    roots: Integers
    outputs: Integers
    # Left and right. A leaf is its own child.
    children: Integers
    feature: Integers
    # A number goes right from this value on. For a leaf, it is what the leaf adds.
    value: Floats
    gap_goes_right: Mask
    # For a split on a category: its row in the table, which is otherwise 0.
    level_row: Integers
    # Whether each level goes right. The last column stands for all later levels.
    level_table: Mask
    depth: int

    @staticmethod
    def of(model: dict[str, Any]) -> "Nodes":
        trees = model["trees"]

        def joined(name: str) -> Any:
            return np.concatenate([tree[name] for tree in trees])

        sizes = [len(tree["left_children"]) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        sides = np.column_stack([joined("left_children"), joined("right_children")])
        is_leaf = sides[:, 0] < 0
        own = np.arange(len(sides))[:, None]
        children = np.where(is_leaf[:, None], own, sides + roots.repeat(sizes)[:, None])
        depth, level = 0, roots
        while len(level := children[level[~is_leaf[level]]].ravel()):
            depth += 1
        level_row = np.zeros(len(sides), dtype=np.intp)
        splits = np.concatenate(
            [r + t["categories_nodes"] for r, t in zip(roots, trees, strict=True)]
        )
        level_row[splits] = 1 + np.arange(len(splits))
        levels = joined("categories")
        table = np.zeros((1 + len(splits), levels.max(initial=0) + 2), dtype=bool)
        table[level_row[splits].repeat(joined("categories_sizes")), levels] = True
        return Nodes(
            roots,
            np.array(model["tree_info"]),
            children,
            np.where(is_leaf, 0, joined("split_indices")).astype(np.intp),
            joined("split_conditions").astype(np.float32),
            joined("default_left") == 0,
            level_row,
            table,
            depth,
        )

    def sums(self, x: Floats) -> Floats:
        leaves = self.value[self._leaves(x)]
        # One tree after another and in float32, as XGBoost adds them.
        by_output = [
            leaves[self.outputs == each].cumsum(axis=0)[-1] for each in np.unique(self.outputs)
        ]
        return np.array(by_output, dtype=np.float64).T

    def _leaves(self, x: Floats) -> Integers:
        """Trees by rows."""
        node, starts = self.roots[:, None].repeat(len(x), axis=1), np.arange(len(x)) * x.shape[1]
        has_gaps, last_level = np.isnan(x).any(), self.level_table.shape[1] - 1
        for _ in range(self.depth):
            seen = x.take(self.feature.take(node) + starts)
            right = seen >= self.value.take(node)
            if len(self.level_table) > 1:
                on_levels = (row := self.level_row.take(node)) > 0
                level = np.fmin(seen[on_levels], last_level).astype(np.intp)
                right[on_levels] = self.level_table[row[on_levels], level]
            if has_gaps:
                right = np.where(np.isnan(seen), self.gap_goes_right.take(node), right)
            node = self.children.take(2 * node + right)
        return node
