"""The Qini curve (Radcliffe 2007; Sverdrup, Wu, Athey and Wager 2025): what each budget would gain.

Q(b) = E(Γ(d(X)) - Γ(reference); the row is among the share b with the highest scores)
"""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.evaluation.aipw import gains
from itr_dask.evaluation.means import average
from itr_dask.evaluation.targeting import BINS, bin_edges, bin_numbers
from itr_dask.results.estimates import BudgetPoint
from itr_dask.values.hashing import uniform

# In standard deviations of the outcome. As under --budget, chance decides among equal scores.
TIE_BREAK = 1e-9


def assess_budgets(net: Cohort, folds: int) -> list[BudgetPoint]:
    """Rows are ranked within their validation fold, since each was scored by a different rule."""
    edges = bin_edges(net.sample(), folds, _best_score)[:, :, 0]
    found, unit = average(net, partial(_within_budgets, edges)), abs(net.info.outcome.unit)
    return [
        BudgetPoint((step + 1) / BINS, float(found.mean[step]), found.interval(BINS + step, unit))
        for step in range(BINS)
    ]


def _best_score(block: Block) -> Floats:
    return np.asarray(block.cate.max(axis=1) + TIE_BREAK * uniform(block.row, 0))[:, None]


def _within_budgets(edges: Floats, block: Block) -> Floats:
    admitted = bin_numbers(_best_score(block)[:, 0], edges, block)[:, None] <= np.arange(BINS)
    admitted &= block.recommended[:, None] > 0
    return np.hstack([admitted, admitted * gains(block)[:, :1]])
