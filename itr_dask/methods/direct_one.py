"""Algorithm 2: boost 2·Y·A by least squares with weights 1/π. The fit estimates the benefit."""

from collections.abc import Sequence

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.methods.boosted import boosting_method, fit_trees
from itr_dask.methods.coding import vertex_to_cate, vertices
from itr_dask.methods.losses import SquaredError
from itr_dask.methods.method import Params
from itr_dask.policy import Decision, TreeMember


def fit(cohort: Cohort, candidates: Sequence[Params]) -> list[Decision]:
    arms = cohort.info.groups
    fits = fit_trees(cohort, examples, SquaredError(outputs=arms - 1), candidates)
    return [Decision.of(TreeMember(trees, vertex_to_cate(arms))) for trees in fits]


def examples(block: Block) -> Examples:
    arms = block.propensity.shape[1]
    target = arms * block.y[:, None] * vertices(arms)[block.arm]
    return block.examples(target, block.ipw)


METHOD = boosting_method("direct-1", fit)
