"""D-learning (Qi and others): direct-1's problem with a linear model, and a lasso if it is wide."""

from collections.abc import Sequence
from functools import partial

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.design import Design
from itr_dask.linear.least_squares import CrossProducts
from itr_dask.methods import direct_one
from itr_dask.methods.coding import vertex_scores
from itr_dask.methods.decision import Decision, LinearMember
from itr_dask.methods.method import Grid, Method, Params, Size
from itr_dask.methods.penalised import PENALTIES, LassoParameters, solve

MOST_PLAIN_FEATURES = 10


def fit(cohort: Cohort, params: Params, penalties: Sequence[float]) -> list[Decision]:
    design = Design.of(cohort.facts.schema.features)
    fits = solve(cohort.total(partial(_sums, design)), list(penalties))
    to_scores = vertex_scores(cohort.facts.arms)
    return [Decision.of(LinearMember(design, slopes @ to_scores)) for slopes in fits]


def _sums(design: Design, block: Block) -> CrossProducts:
    examples = direct_one.examples(block)
    return CrossProducts.of(design, examples.x, examples.target, examples.weight)


def _grid(size: Size) -> Grid:
    return {"penalty": PENALTIES} if size.features > MOST_PLAIN_FEATURES else {}


def _defaults(size: Size) -> Params:
    return {} if size.features > MOST_PLAIN_FEATURES else {"penalty": 0.0}


METHOD = Method("d-learning", fit, LassoParameters, _grid, _defaults, path="penalty")
