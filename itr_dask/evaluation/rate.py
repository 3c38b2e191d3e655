"""The area under the TOC curve (Yadlowsky et al. 2021), by the formula of grf's
`rank_average_treatment_effect`. With n rows in the order of their estimated CATE,

  RATE = (1/n) Σ_k (mean effect of the first k rows - mean effect),

where rows that tie each count with the mean effect of their tie. Summed by rows instead, the first
share q of them weighs W(q) = q (H(n) - H(qn)), for the harmonic numbers H. So a band of rows from q
to q' adds its mean effect times W(q') - W(q), which is exact for a tie of any size.
"""

from functools import partial

import numpy as np
from scipy import special

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, PerRow
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.aipw import aipw_effects
from itr_dask.evaluation.means import average
from itr_dask.results import Interval

# The shares at which bands end. They crowd at the top, where W is steepest.
_SHARES = np.linspace(0, 1, 2_001) ** 2


def rates(scored: Cohort, sample: Cohort, folds: int, unit: float) -> list[Interval]:
    """For each arm against the reference: the mean over folds, with rows ranked in their own."""
    estimand = scored.info.estimand
    edges = sample.whole(partial(fold_quantiles, estimand, _SHARES, folds, by_cate)).transpose(
        0, 2, 1
    )
    rows, weights, effects = scored.total(partial(_band_sums, estimand, edges))
    level, slope = np.zeros((2, *weights.shape))
    for fold, arm in np.ndindex(weights.shape[:2]):
        if rows[fold]:
            level[fold, arm], slope[fold, arm] = _influence(
                int(rows[fold]), weights[fold, arm], effects[fold, arm]
            )
    found = average(scored, partial(_contributions, edges, level, slope))
    return [found.interval(arm, unit) for arm in range(edges.shape[1])]


def by_cate(block: Block) -> Floats:
    return block.cate


def fold_quantiles(
    estimand: Estimand, shares: Floats, folds: int, ranks: PerRow, block: Block
) -> Floats:
    """Folds by shares by columns: weighted quantiles of the negated ranks: the best first."""
    negated, weight = -ranks(block), block.weight * estimand.tilt(block)
    edges = np.zeros((folds, len(shares), negated.shape[1]))
    for fold in np.unique(block.unit % folds):
        own = block.unit % folds == fold
        edges[fold] = np.quantile(
            negated[own], shares, 0, method="inverted_cdf", weights=weight[own]
        )
    return edges


def _bands(edges: Floats, block: Block) -> Integers:
    """Rows by arms, numbered through all folds and arms. The rows on an edge are a band of their
    own, so a tie is never split, and one that spans an edge is mixed with no other row."""
    folds, arms, count = edges.shape
    bands = np.empty((len(block), arms), dtype=np.int64)
    in_fold = block.unit % folds == np.arange(folds)[:, None]
    for fold, arm in np.ndindex(folds, arms):
        own = in_fold[fold]
        below, up_to = (
            np.searchsorted(edges[fold, arm], -block.cate[own, arm], side)
            for side in ("left", "right")
        )
        bands[own, arm] = (fold * arms + arm) * (2 * count + 1) + below + up_to
    return bands


def _band_sums(estimand: Estimand, edges: Floats, block: Block) -> tuple[Integers, Floats, Floats]:
    """The rows of each fold, and the weight and weighted effect of each band."""
    shape = (*edges.shape[:2], 2 * edges.shape[2] + 1)
    bands, effects = _bands(edges, block).ravel(), estimand.terms(block, aipw_effects)
    weight = np.broadcast_to(block.weight[:, None], effects.shape)
    weights, sums = (
        np.bincount(bands, each.ravel(), np.prod(shape)).reshape(shape)
        for each in (weight * estimand.mass(block)[:, None], weight * effects)
    )
    return np.bincount(block.unit % len(edges), minlength=len(edges)), weights, sums


def _influence(rows: int, weights: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """A row of a band contributes level + slope · effect: the RATE plus its influence on it, by
    the delta method. It moves its band's mean, and the ranks of all rows after it."""
    filled, (level, slope) = weights > 0, np.zeros((2, len(weights)))
    share, mean = weights[filled] / weights.sum(), sums[filled] / weights[filled]
    end = np.append(share.cumsum()[:-1], 1.0)
    harmonic_gap = special.digamma(rows + 1) - special.digamma(rows * end + 1)
    band_weight = np.diff(end * harmonic_gap, prepend=0)
    derivative = harmonic_gap - rows * end * special.polygamma(1, rows * end + 1)
    by_ranks = (derivative * np.append(-np.diff(mean), 0))[::-1].cumsum()[::-1]
    slope[filled] = band_weight / share
    level[filled] = band_weight @ mean + by_ranks - share @ by_ranks - slope[filled] * mean
    return level, slope


def _contributions(edges: Floats, level: Floats, slope: Floats, block: Block) -> Floats:
    bands = _bands(edges, block)
    return level.ravel()[bands] + slope.ravel()[bands] * aipw_effects(block)
