"""Algorithm 3: boost the deviance of A·sign(Y - μ) with weights |Y - μ|/π."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples, Loss
from itr_dask.methods.boosted import BoostingParameters, boosting_method, fit_trees
from itr_dask.methods.coding import vertex_to_cate
from itr_dask.methods.common_effect import fit_common_effect
from itr_dask.methods.losses import Deviance, SoftmaxDeviance
from itr_dask.methods.method import Params
from itr_dask.policy import Decision, TreeMember


class DirectTwoParameters(BoostingParameters):
    common_effect: Literal["linear", "lasso", "mean"] = "linear"


def fit(cohort: Cohort, candidates: Sequence[Params]) -> list[Decision]:
    common_effect = fit_common_effect(cohort, candidates[0]["common_effect"])
    arms = cohort.info.groups

    def examples(block: Block) -> Examples:
        residual = block.y - common_effect(block.x)
        received = 2 * block.arm - 1 if arms == 2 else block.arm + 1
        target = np.where(residual > 0, received, -received).astype(np.float32)
        return block.examples(target, np.abs(residual) * block.ipw)

    # With two arms the losses are the same, and the first is quicker.
    loss: Loss = Deviance() if arms == 2 else SoftmaxDeviance(arms)
    fits = fit_trees(cohort, examples, loss, candidates)
    return [Decision.of(TreeMember(trees, vertex_to_cate(arms))) for trees in fits]


METHOD = boosting_method("direct-2", fit, DirectTwoParameters, is_margin=True)
