"""A policy tree (Athey and Wager 2021): the tree d of depth two that maximises Σ Γ(d(X)), tested
out of sample as the full rule was."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.evaluation import Interval, aipw_scores, gains, means, rule_value, under_rule
from itr_dask.explanation.policy_tree import Branch, Leaf, Node, describe, recommend
from itr_dask.explanation.tree_search import TreeSearch


@dataclass(frozen=True)
class SimpleRule:
    tree: Branch | Leaf
    value: Interval
    gain: Interval
    full_rule_adds: Interval


def describe_simple_rule(
    cohort: Cohort, scored: Callable[[Block], Block], folds: list[Fold], best: int
) -> SimpleRule:
    """`scored` gives the rows of the folds, with the full rule's out-of-sample scores."""
    schema, unit = cohort.info.schema, abs(cohort.info.outcome_unit)
    sample = cohort.net_of_costs().sample(cohort.info.size.policy_tree_rows)
    final, *tested = sample.each(_fit_without, [None, *folds])
    rows = cohort.map(scored).map(partial(_scored_by_trees, folds, tested)).persist()

    def differences(simple: Block) -> Floats:
        full, scores = simple.having(cate=simple.known_cate), aipw_scores(simple)
        lost = under_rule(full, scores) - under_rule(simple, scores)
        return np.column_stack([gains(simple)[:, best], lost])

    paired = means(rows.net_of_costs(), differences)
    tree = sample.whole(lambda b: describe(final, schema, b.x, b.weight / b.weight.sum()))
    return SimpleRule(tree, rule_value(rows), paired.interval(0, unit), paired.interval(1, unit))


def _fit_without(cohort: Cohort, fold: Fold | None) -> Node:
    features = cohort.info.schema.features
    rows = cohort.training(fold) if fold else cohort
    return rows.whole(
        lambda b: TreeSearch(features, b.x, b.weight[:, None] * aipw_scores(b)).best()
    )


def _scored_by_trees(folds: list[Fold], trees: list[Node], block: Block) -> Block:
    """The full rule becomes the known one, with which the trees are compared."""
    scores = np.zeros_like(block.cate)
    for fold, tree in zip(folds, trees, strict=True):
        rows = fold.holds(block)
        scores[rows] = recommend(tree, block.x[rows])[:, None] == 1 + np.arange(scores.shape[1])
    return block.having(cate=scores, known_cate=block.cate).without_features()
