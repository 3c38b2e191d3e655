"""The Qini curve (Radcliffe 2007; Sverdrup, Wu, Athey and Wager 2025): what each budget would gain.

Q(b) = E(Γ(d(X)) - Γ(reference); the row is among the share b with the highest scores)
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, uniform
from itr_dask.evaluation.aipw import gains, recommended
from itr_dask.evaluation.means import Interval, means
from itr_dask.evaluation.targeting import BINS, bin_edges, bin_numbers

# In standard deviations of the outcome. As under --budget, chance decides among equal scores.
TIE_BREAK = 1e-9


@dataclass(frozen=True)
class BudgetPoint:
    budget: float
    # The share that leaves the reference arm. It stays below the budget once all who gain have.
    treated: float
    # Over the reference arm for all, net of costs, and as a mean over all patients.
    gain: Interval


def assess_budgets(net: Cohort, folds: int) -> list[BudgetPoint]:
    """Rows are ranked within their validation fold, since each was scored by a different rule."""
    edges = net.sample().map(_by_best_score).whole(partial(bin_edges, folds))[:, :, 0]
    found, unit = means(net, partial(_within_budgets, edges)), abs(net.info.outcome_unit)
    return [
        BudgetPoint((step + 1) / BINS, float(found.mean[step]), found.interval(BINS + step, unit))
        for step in range(BINS)
    ]


def _by_best_score(block: Block) -> Block:
    best = block.cate.max(axis=1) + TIE_BREAK * uniform(block.row, 0)
    return block.having(cate=best[:, None])


def _within_budgets(edges: Floats, block: Block) -> Floats:
    admitted = bin_numbers(0, edges, _by_best_score(block))[:, None] <= np.arange(BINS)
    admitted &= recommended(block)[:, None] > 0
    return np.hstack([admitted, admitted * gains(block)[:, :1]])
