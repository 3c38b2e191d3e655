"""D-learning (Qi and Liu 2018): minimise Σ (2·Y·A - βᵀX)² / π, with a lasso if X is wide."""

from collections.abc import Sequence
from functools import partial

from itr_dask.cohort import Block, Cohort, Effort
from itr_dask.methods import direct_one
from itr_dask.methods.coding import vertex_to_cate
from itr_dask.methods.method import Grid, Method, Params, one_by_one
from itr_dask.methods.penalised import PENALTIES, LassoParameters, solve
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.terms.design import Design
from itr_dask.regression import CrossProducts

MOST_PLAIN_FEATURES = 10


def fit(cohort: Cohort, params: Params, penalties: Sequence[float]) -> list[Decision]:
    design = Design.of(cohort.info.features)
    fits = solve(cohort.total(partial(_sums, design)), list(penalties))
    to_cate = vertex_to_cate(cohort.info.groups)
    return [Decision.of(LinearMember(design, slopes @ to_cate)) for slopes in fits]


def _sums(design: Design, block: Block) -> CrossProducts:
    examples = direct_one.examples(block)
    return CrossProducts.of(design, examples.x, examples.target, examples.weight)


def _grid(effort: Effort) -> Grid:
    return {"penalty": PENALTIES} if effort.features > MOST_PLAIN_FEATURES else {}


def _defaults(effort: Effort) -> Params:
    return {} if effort.features > MOST_PLAIN_FEATURES else {"penalty": 0.0}


METHOD = Method("d-learning", one_by_one(fit), LassoParameters, _grid, _defaults, path="penalty")
