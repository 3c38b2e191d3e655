"""A readable tree fitted to the doubly robust scores, and tested as the full rule was."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold
from itr_dask.evaluation.means import means
from itr_dask.evaluation.scores import doubly_robust, gains, under_rule
from itr_dask.evaluation.value import rule_value
from itr_dask.explanation.policy_tree import Node, describe, recommend
from itr_dask.explanation.tree_search import TreeSearch

ROWS = 30_000


def describe_simple_rule(
    cohort: Cohort, scored: Callable[[Block], Block], folds: list[Fold], best: int
) -> dict[str, Any]:
    """`scored` gives the rows of the folds, with the full rule's out-of-sample scores."""
    schema, unit = cohort.facts.schema, abs(cohort.facts.outcome_unit)
    sample = cohort.net_of_costs().sample(ROWS)
    final, *tested = sample.each(_fit_without, [None, *folds])
    rows = cohort.map(scored).map(partial(_scored_by_trees, folds, tested)).persist()

    def differences(simple: Block) -> Floats:
        full, scores = simple.having(score=simple.known_score), doubly_robust(simple)
        lost = under_rule(full, scores) - under_rule(simple, scores)
        return np.column_stack([gains(simple)[:, best], lost])

    paired = means(rows.net_of_costs(), differences)
    return {
        "tree": sample.whole(lambda b: describe(final, schema, b.x, b.weight / b.weight.sum())),
        "value": rule_value(rows),
        "gain": paired.interval(0, unit),
        "full_rule_adds": paired.interval(1, unit),
    }


def _fit_without(cohort: Cohort, fold: Fold | None) -> Node:
    features = cohort.facts.schema.features
    rows = cohort.training(fold) if fold else cohort
    return rows.whole(
        lambda b: TreeSearch(features, b.x, b.weight[:, None] * doubly_robust(b)).best()
    )


def _scored_by_trees(folds: list[Fold], trees: list[Node], block: Block) -> Block:
    """The full rule's scores become the known ones."""
    scores = np.zeros_like(block.score)
    for fold, tree in zip(folds, trees, strict=True):
        rows = fold.holds(block)
        scores[rows] = recommend(tree, block.x[rows])[:, None] == 1 + np.arange(scores.shape[1])
    return block.having(score=scores, known_score=block.score).without_features()
