"""The tree members of a large cohort: on few features, and stopped by held-out rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort import Block, Cohort, CohortInfo, Fold
from itr_dask.engine import BoostSpec, Examples, boost
from itr_dask.methods.auto.assembly import assemble, with_average_effect
from itr_dask.methods.auto.members import null_split_gain
from itr_dask.methods.auto.r_loss import RLoss, r_learner_examples
from itr_dask.methods.coding import vertex_to_cate
from itr_dask.methods.decision import Decision, TreeMember
from itr_dask.methods.method import Params
from itr_dask.nuisance import promising_columns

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
    info = rows.info
    patience = None if "n_estimators" in given else PATIENCE
    spec = replace(info.boost_spec(RLoss(info.arms - 1), TREES), patience=patience)
    residuals = partial(_examples, info, smooth)
    columns = promising_columns(spec, rows.training(fold), residuals, features)
    flat = smooth
    if set(names) - {"correcting-trees"}:
        flat = with_average_effect(rows.held_out(fold), assemble(rows, []))
    plans: dict[str, tuple[Decision, Params]] = {
        "correcting-trees": (smooth, {"max_depth": 4}),
        "selected-trees": (flat, {}),
        "pruned-trees": (flat, {"gamma": null_split_gain(rows) if "pruned-trees" in names else 0}),
    }
    jobs = [
        (start, replace(spec, params={**TREES, **own, **given}, columns=columns))
        for start, own in map(plans.__getitem__, names)
    ]
    return dict(zip(names, rows.each(partial(_boost_from, fold), jobs), strict=True))


def _boost_from(fold: Fold, rows: Cohort, job: tuple[Decision, BoostSpec]) -> Decision:
    start, spec = job
    examples = partial(_examples, rows.info, start)
    eval_set = rows.held_out(fold).blocks.map(examples) if spec.patience else None
    trees = boost(spec, rows.training(fold).blocks.map(examples), eval_set)
    return Decision.of(TreeMember(trees, vertex_to_cate(rows.info.arms)))


def _examples(info: CohortInfo, start: Decision, block: Block) -> Examples:
    margins = start.cate(block.x) @ np.linalg.inv(vertex_to_cate(info.arms))
    return replace(r_learner_examples(info, block), start=margins)
