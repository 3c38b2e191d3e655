"""The members in which the benefit follows the baseline risk, as it often does in medicine."""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.methods.auto.r_loss import contrast, overlap_weight, residual
from itr_dask.methods.coding import against_reference
from itr_dask.nuisance import outcome_form
from itr_dask.policy import Decision, LinearMember
from itr_dask.regression import AdditiveFit, Index, fit_single_index

# As κ and m: one on each side of the middle risk.
BENDS = [(0.7, -1.0), (0.7, 1.0)]
# In rows, for the constant, the line and the bends. It only keeps few rows from giving wild curves.
RIDGE = [1e-6, 3, 10, 10]


def by_risk(rows: Cohort, fit: AdditiveFit) -> Decision:
    """A curve, fitted by the R-loss, in the part of the outcome's model that all arms share."""
    info, scores = rows.info, rows.info.groups - 1
    index = rows.sample(info.effort.detail_rows).whole(lambda b: Index.of(fit.spline, b.x))
    if not index:
        return Decision((), np.zeros(scores))
    gram, pull = rows.total(partial(_sums, info, index.linked(BENDS, np.eye(len(RIDGE)))))
    found = np.linalg.solve(gram + np.diag(np.repeat(RIDGE, scores)), pull)
    return Decision.of(index.linked(BENDS, found.reshape(-1, scores)))


def _sums(info: CohortInfo, columns: LinearMember, block: Block) -> tuple[Floats, Floats]:
    products = columns.predict(block.x)[:, :, None] * contrast(info.groups, block.arm)[:, None]
    matrix = products.reshape(len(block), np.prod(products.shape[1:]))
    weighted = matrix.T * overlap_weight(info, block)
    return weighted @ matrix, weighted @ residual(block)


def single_index(rows: Cohort, fit: AdditiveFit) -> Decision:
    """The differences between the arms in a single-index model of the outcome."""
    arms, sample = rows.info.groups, rows.sample(rows.info.effort.medium_rows).examples()
    model = sample.whole(partial(fit_single_index, outcome_form(rows).shapes, fit.spline, arms))
    if not model:
        return Decision((), np.zeros(arms - 1))
    return Decision.of(replace(model, weights=model.weights @ against_reference(arms)))
