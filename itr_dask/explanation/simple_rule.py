"""A policy tree (Athey and Wager 2021): the tree d of depth two that maximises Σ Γ(d(X)), tested
out of sample as the full rule was.

Γ are the AIPW scores. Where the full rule's scores are calibrated, they serve in their place: they
have the same meaning and far less noise, which matters most with a rare outcome.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.cohort.block import FULL
from itr_dask.evaluation import (
    aipw_scores,
    average,
    gains,
    rule_value,
    under_rival,
    under_rule,
)
from itr_dask.evaluation.harms import excess
from itr_dask.explanation.contributions import contributions
from itr_dask.explanation.tree_search import TreeSearch
from itr_dask.policy import ArmAdvice, Decision, Schema
from itr_dask.policy.simple import Node, recommend
from itr_dask.results.explanations import Branch, Leaf, SimpleRule
from itr_dask.search import Validation

# In standard errors of the AIPW scores. Calibrated scores are shrunk already, so little is enough.
LEAST_TAUGHT_GAIN = 0.8
TAUGHT_FEATURES, SHAP_ROWS = 8, 100
MOST_LEVELS_LISTED = 60
TIE_BREAK = 1e-6


@dataclass(frozen=True)
class SimpleTrees:
    # From all the rows, and without each validation fold.
    final: Node
    tested: list[Node]
    # None if such trees break a limit.
    described: SimpleRule | None


def fit_simple_trees(
    cohort: Cohort,
    schema: Schema,
    validation: Validation,
    best: int,
    teachers: Sequence[Decision] | None,
    limits: Mapping[str, float],
) -> SimpleTrees:
    """`teachers` are the calibrated rules to follow: the final one, and then each fold's."""
    cohort = cohort.narrowed()
    folds, effort, unit = validation.folds, cohort.info.effort, abs(cohort.info.outcome.unit)
    # Without a teacher, only the rows that have an outcome inform the tree.
    untaught = min(effort.policy_tree_rows * cohort.count() // effort.rows, effort.sample_rows)
    sample = cohort.net_of_costs().sample(effort.taught_rows if teachers else untaught)
    jobs = list(zip_longest([None, *folds], teachers or ()))
    final, *tested = sample.each(partial(_fit_without, sample.count() / cohort.count()), jobs)
    rows = validation.scored(cohort).map(partial(_advised_by_trees, folds, tested)).persist()
    if any(excess(rows, name).estimate > amount for name, amount in limits.items()):
        return SimpleTrees(final, tested, None)

    def differences(simple: Block) -> Floats:
        scores = aipw_scores(simple)
        lost = under_rival(simple, FULL, scores) - under_rule(simple, scores)
        return np.column_stack([gains(simple)[:, best], lost])

    paired = average(rows.net_of_costs(), differences)
    tree = sample.whole(lambda b: _describe(final, schema, b, b.weight.sum()))
    gain, lost = paired.interval(0, unit), paired.interval(1, unit)
    return SimpleTrees(final, tested, SimpleRule(tree, rule_value(rows), gain, lost))


def _fit_without(sampled: float, cohort: Cohort, job: tuple[Fold | None, Decision | None]) -> Node:
    """`sampled` is the share of the whole cohort's rows that this one holds."""
    (fold, teacher), features = job, cohort.info.features
    estimand = cohort.info.estimand
    readable = [i for i, each in enumerate(features) if len(each.levels) <= MOST_LEVELS_LISTED]

    def search(block: Block) -> Node:
        weight = block.weight[:, None]
        scores = weight * estimand.terms(block, aipw_scores)
        # A forbidden arm has the reward of the one that takes its place, which must win that tie.
        banned = TIE_BREAK * weight * ~block.may_get
        if teacher is None:
            return TreeSearch(features, block.x, scores - banned, 0 * scores, readable).best()
        parts = np.abs(contributions(teacher, features, block.x[:: len(block) // SHAP_ROWS + 1]))
        importance = parts.sum(axis=(0, 1))
        leading = sorted(readable, key=lambda index: -importance[index])[:TAUGHT_FEATURES]
        taught = estimand.terms(block, lambda b: ArmAdvice.by(teacher.predict(b.x), b.allowed).cate)
        rewards = weight * np.pad(taught, ((0, 0), (1, 0)))
        noise = LEAST_TAUGHT_GAIN * np.sqrt(sampled) * scores
        return TreeSearch(features, block.x, rewards - banned, noise, leading).best()

    return (cohort.unaware_of(fold).training(fold) if fold else cohort).whole(search)


def _advised_by_trees(folds: list[Fold], trees: list[Node], block: Block) -> Block:
    """The full rule becomes their rival."""
    arm = np.zeros_like(block.recommended)
    for fold, tree in zip(folds, trees, strict=True):
        rows = fold.holds(block)
        arm[rows] = recommend(tree, block.x[rows])
    advice = ArmAdvice.of(ArmAdvice.wanting(arm, block.propensity.shape[1], block.allowed).action)
    return block.having(advice=advice, rivals={FULL: block.advice}).without_features()


def _describe(node: Node, schema: Schema, block: Block, total: float) -> Branch | Leaf:
    """`total` is the weight of all the rows."""
    if isinstance(node, int):
        labels, banned = schema.arms.labels, block.may_get[~block.may_get[:, node]]
        instead = [labels[arm] for arm in np.unique(banned.argmax(axis=1))]
        return Leaf(labels[node], float((block.weight / total).sum()), instead)
    rows, feature = node.test.passes(block.x), schema.features[node.test.feature]
    yes, no = (
        _describe(node.yes, schema, block[rows], total),
        _describe(node.no, schema, block[~rows], total),
    )
    return Branch(feature.name, node.test.words(feature), yes, no)
