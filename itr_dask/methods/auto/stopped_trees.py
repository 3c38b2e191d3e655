"""The tree members of a large cohort: on few features, and stopped by held-out rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort, Facts
from itr_dask.cohort.folds import Fold
from itr_dask.engine.boosting import boost
from itr_dask.engine.recipe import Examples, Recipe
from itr_dask.methods.auto.assembly import assemble, with_average_effect
from itr_dask.methods.auto.members import chance_gain
from itr_dask.methods.auto.residuals import ProjectedError, residual_examples
from itr_dask.methods.coding import vertex_scores
from itr_dask.methods.decision import Decision, TreeMember
from itr_dask.methods.method import Params
from itr_dask.nuisance.screening import promising_columns

TREE_MEMBERS = ("correcting-trees", "selected-trees", "pruned-trees")
TREES = {
    "n_estimators": 300,
    "learning_rate": 0.3,
    "max_depth": 5,
    "max_bin": 1024,
    "min_child_weight": 100,
    "reg_lambda": 50,
}
PATIENCE = 5


def fit_tree_members(
    rows: Cohort, fold: Fold, names: list[str], smooth: Decision, features: set[int], given: Params
) -> dict[str, Decision]:
    """`smooth` is the blend of the smooth members, and `features` those that matter to it."""
    facts = rows.facts
    loss = ProjectedError(facts.arms - 1)
    patience = None if "n_estimators" in given else PATIENCE
    recipe = Recipe(loss, TREES, facts.schema.categorical, facts.seed, patience)
    leftovers = partial(_examples, facts, smooth)
    columns = promising_columns(recipe, rows.training(fold), leftovers, features)
    flat = with_average_effect(rows.held_out(fold), assemble(rows, []))
    plans: dict[str, tuple[Decision, Params]] = {
        "correcting-trees": (smooth, {"max_depth": 4}),
        "selected-trees": (flat, {}),
        "pruned-trees": (flat, {"gamma": chance_gain(rows)}),
    }
    jobs = [
        (start, replace(recipe, params={**TREES, **own, **given}, columns=columns))
        for start, own in map(plans.__getitem__, names)
    ]
    return dict(zip(names, rows.each(partial(_boost_from, fold), jobs), strict=True))


def _boost_from(fold: Fold, rows: Cohort, job: tuple[Decision, Recipe]) -> Decision:
    start, recipe = job
    examples = partial(_examples, rows.facts, start)
    watched = rows.held_out(fold).blocks.map(examples) if recipe.patience else None
    trees = boost(recipe, rows.training(fold).blocks.map(examples), watched)
    return Decision.of(TreeMember(trees, vertex_scores(rows.facts.arms)))


def _examples(facts: Facts, start: Decision, block: Block) -> Examples:
    margins = start.scores(block.x) @ np.linalg.inv(vertex_scores(facts.arms))
    return replace(residual_examples(facts, block), start=margins)
