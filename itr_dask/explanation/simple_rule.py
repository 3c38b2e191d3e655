"""A policy tree (Athey and Wager 2021): the tree d of depth two that maximises Σ Γ(d(X)), tested
out of sample as the full rule was.

Γ are the AIPW scores. Where the full rule's scores are calibrated, they serve in their place: they
have the same meaning and far less noise, which matters most with a rare outcome.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.evaluation import Interval, aipw_scores, gains, means, rule_value, under_rule
from itr_dask.explanation.contributions import contributions
from itr_dask.explanation.policy_tree import Branch, Leaf, Node, describe, recommend
from itr_dask.explanation.tree_search import TreeSearch
from itr_dask.methods import Decision

# In standard errors of the AIPW scores. Calibrated scores are shrunk already, so little is enough.
LEAST_TAUGHT_GAIN = 0.8
TAUGHT_FEATURES, SHAP_ROWS = 8, 100
MOST_LEVELS_LISTED = 60


@dataclass(frozen=True)
class SimpleRule:
    tree: Branch | Leaf
    value: Interval
    gain: Interval
    full_rule_adds: Interval


def describe_simple_rule(
    cohort: Cohort,
    scored: Callable[[Block], Block],
    folds: list[Fold],
    best: int,
    teachers: Sequence[Decision] | None,
) -> SimpleRule:
    """`scored` gives the rows of the folds, with the full rule's out-of-sample scores. `teachers`
    are the calibrated rules to follow: the final one, and then each fold's."""
    schema, unit, size = cohort.info.schema, abs(cohort.info.outcome_unit), cohort.info.size
    sample = cohort.net_of_costs().sample(size.taught_rows if teachers else size.policy_tree_rows)
    jobs = list(zip_longest([None, *folds], teachers or ()))
    final, *tested = sample.each(partial(_fit_without, sample.count() / cohort.count()), jobs)
    rows = cohort.map(scored).map(partial(_scored_by_trees, folds, tested)).persist()

    def differences(simple: Block) -> Floats:
        full, scores = simple.having(cate=simple.known_cate), aipw_scores(simple)
        lost = under_rule(full, scores) - under_rule(simple, scores)
        return np.column_stack([gains(simple)[:, best], lost])

    paired = means(rows.net_of_costs(), differences)
    tree = sample.whole(lambda b: describe(final, schema, b.x, b.weight / b.weight.sum()))
    return SimpleRule(tree, rule_value(rows), paired.interval(0, unit), paired.interval(1, unit))


def _fit_without(sampled: float, cohort: Cohort, job: tuple[Fold | None, Decision | None]) -> Node:
    """`sampled` is the share of the whole cohort's rows that this one holds."""
    (fold, teacher), features = job, cohort.info.schema.features
    readable = [i for i, each in enumerate(features) if len(each.levels) <= MOST_LEVELS_LISTED]

    def search(block: Block) -> Node:
        weight = block.weight[:, None]
        scores = weight * aipw_scores(block)
        if teacher is None:
            return TreeSearch(features, block.x, scores, 0 * scores, readable).best()
        parts = np.abs(contributions(teacher, features, block.x[:: len(block) // SHAP_ROWS + 1]))
        importance = parts.sum(axis=(0, 1))
        leading = sorted(readable, key=lambda index: -importance[index])[:TAUGHT_FEATURES]
        rewards = weight * np.pad(teacher.cate(block.x), ((0, 0), (1, 0)))
        noise = LEAST_TAUGHT_GAIN * np.sqrt(sampled) * scores
        return TreeSearch(features, block.x, rewards, noise, leading).best()

    return (cohort.training(fold) if fold else cohort).whole(search)


def _scored_by_trees(folds: list[Fold], trees: list[Node], block: Block) -> Block:
    """The full rule becomes the known one, with which the trees are compared."""
    scores = np.zeros_like(block.cate)
    for fold, tree in zip(folds, trees, strict=True):
        rows = fold.holds(block)
        scores[rows] = recommend(tree, block.x[rows])[:, None] == 1 + np.arange(scores.shape[1])
    return block.having(cate=scores, known_cate=block.cate).without_features()
