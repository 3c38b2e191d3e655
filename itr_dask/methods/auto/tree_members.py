"""The members that are trees on the R-loss."""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort import Cohort, ExampleSet, Fold
from itr_dask.engine import BoostSpec, Examples, boost
from itr_dask.methods.auto.assembly import with_average_effect
from itr_dask.methods.auto.r_loss import RLoss, r_learner_examples
from itr_dask.methods.coding import vertex_to_cate
from itr_dask.methods.method import Params
from itr_dask.nuisance import promising_columns
from itr_dask.policy import Decision, LinearMember, TreeMember
from itr_dask.policy.terms.levels import Levels

# Chosen on the real tables, where more trees or smaller leaves gained nothing.
FOREST = {"n_estimators": 1, "num_parallel_tree": 30, "learning_rate": 1.0, "max_depth": 6}
FOREST |= {"subsample": 0.4, "colsample_bynode": 0.3, "reg_lambda": 40, "max_bin": 32}
PATIENCE = 6


def forest(rows: Cohort, additive: Decision) -> Decision:
    """A random forest (Breiman 2001) with large leaves, for effects too faint for any one split.
    It starts from the average effect and the levels' effects, which it need not or cannot learn."""
    levels = [m for m in additive.members if isinstance(m, LinearMember)]
    levels = [m for m in levels if isinstance(m.design, Levels)]
    start = with_average_effect(rows, Decision(tuple(levels), 0 * additive.intercept))
    params = FOREST | {"min_child_weight": max(20, 1.4 * np.sqrt(rows.count()))}
    spec = replace(_spec(rows, params), columns=rows.info.tree_columns)
    return start + _boosted(spec, start, rows) if spec.columns else start


def correcting_trees(
    additive: Decision, features: set[int], given: Params, rows: Cohort, fold: Fold
) -> Decision:
    """On what the additive members leave, without the fold, which stops them early. `features`
    are those that matter to these members."""
    training = rows.training(fold)
    spec = _spec(rows, rows.info.effort.r_learner_trees(training.count()) | dict(given))
    columns = promising_columns(spec, _examples(training), partial(_started, additive), features)
    if not columns:
        return Decision((), 0 * additive.intercept)
    if "n_estimators" in given:
        return _boosted(replace(spec, columns=columns), additive, training)
    stopping = replace(spec, columns=columns, patience=PATIENCE)
    return _boosted(stopping, additive, training, rows.held_out(fold))


def _spec(rows: Cohort, params: Params) -> BoostSpec:
    return rows.info.boost_spec(RLoss(rows.info.groups - 1), params)


def _boosted(spec: BoostSpec, start: Decision, *sides: Cohort) -> Decision:
    trees = boost(spec, *(_examples(side).blocks.map(partial(_started, start)) for side in sides))
    return Decision.of(TreeMember(trees, vertex_to_cate(sides[0].info.groups)))


def _examples(rows: Cohort) -> ExampleSet:
    return rows.examples(partial(r_learner_examples, rows.info))


def _started(start: Decision, examples: Examples) -> Examples:
    to_margins = np.linalg.inv(vertex_to_cate(len(start.intercept) + 1))
    return examples.having(offset=start.predict(examples.x) @ to_margins)
