"""Algorithm 1: boost the outcome within each arm, and recommend the best prediction."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.methods.boosted import boosting_method, fit_trees
from itr_dask.methods.coding import against_reference
from itr_dask.methods.losses import SquaredError
from itr_dask.methods.method import Params
from itr_dask.policy import Decision, TreeMember


def fit(cohort: Cohort, candidates: Sequence[Params]) -> list[Decision]:
    contrasts = against_reference(cohort.info.groups)
    members, means = [], []
    for arm, contrast in enumerate(contrasts):
        rows = cohort.where(partial(_received, arm))
        # The paper leaves the starting value open. From the mean, the outcome's zero is irrelevant.
        total, weight = rows.total(lambda block: (block.weight @ block.y, block.weight.sum()))
        means.append(total / weight)
        fits = fit_trees(rows, partial(_examples, means[-1]), SquaredError(), candidates)
        members.append([TreeMember(trees, contrast[None]) for trees in fits])
    return [Decision(by_arm, np.array(means) @ contrasts) for by_arm in zip(*members, strict=True)]


def _received(arm: int, block: Block) -> Mask:
    return np.equal(block.arm, arm)


def _examples(mean: float, block: Block) -> Examples:
    return block.examples(block.y - mean)


METHOD = boosting_method("indirect", fit, by_arm=True)
