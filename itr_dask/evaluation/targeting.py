"""Does the estimated CATE rank patients? The TOC curve and its area (Yadlowsky et al. 2021), and
the average effect by fifths of the estimate (GATES; Chernozhukov, Demirer, Duflo and Fernández-Val
2018).

  TOC(q) = E(effect | estimate in the top share q) - E(effect),   RATE = ∫ TOC(q) dq
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, PerRow
from itr_dask.evaluation.aipw import aipw_effects
from itr_dask.evaluation.means import Means, average
from itr_dask.evaluation.rate import by_cate, fold_quantiles, rates
from itr_dask.results import Interval
from itr_dask.results.diagnostics import CurvePoint, ScoreGroup, Targeting

BINS = 20
GROUPS = 5
# A function of the bins' means: shares, then summed benefits, then summed scores.
Statistic = Callable[[Floats], Any]


def assess_targeting(scored: Cohort, folds: int, is_margin: bool) -> dict[str, Targeting]:
    """For each arm against the reference. Rows are ranked within their validation fold, since
    each fold was scored by a different rule."""
    labels, unit = scored.info.labels, abs(scored.info.outcome.unit)
    sample, found = scored.sample(), {}
    edges = bin_edges(sample, folds, by_cate)
    for arm, rate in enumerate(rates(scored, sample, folds, unit)):
        bins = average(scored, partial(_by_bin, arm, edges[:, :, arm]))
        found[labels[1 + arm]] = Targeting(rate, *_curve_and_groups(bins, unit, is_margin))
    return found


def bin_edges(sample: Cohort, folds: int, ranks: PerRow) -> Floats:
    shares = np.arange(1, BINS) / BINS
    return sample.whole(partial(fold_quantiles, sample.info.estimand, shares, folds, ranks))


def bin_numbers(ranks: Floats, edges: Floats, block: Block) -> Integers:
    """Rows with one score share a bin: the middle one of those that they span."""
    own_edges, rank = edges[block.unit % len(edges)], -ranks[:, None]
    bins: Integers = ((own_edges < rank).sum(axis=1) + (own_edges <= rank).sum(axis=1)) // 2
    return bins


def _by_bin(arm: int, edges: Floats, block: Block) -> Floats:
    columns = np.zeros((len(block), 3, BINS))
    columns[np.arange(len(block)), :, bin_numbers(block.cate[:, arm], edges, block)] = (
        np.column_stack([np.ones(len(block)), aipw_effects(block)[:, arm], block.cate[:, arm]])
    )
    return columns.reshape(len(block), 3 * BINS)


def _curve(bin_means: Floats) -> Floats:
    """The benefit among the best-ranked rows, down to each bin, less the benefit among all."""
    shares, benefits, _ = bin_means.reshape(3, BINS).cumsum(axis=1)
    filled = np.where(shares.real > 0, shares, 1)
    curve: Floats = benefits / filled - benefits[-1] / shares[-1]
    return curve


def _group_mean(row: int, group: int, bin_means: Floats) -> Any:
    sums = bin_means.reshape(3, GROUPS, -1).sum(axis=2)[:, group]
    return sums[row] / sums[0]


def _interval(bins: Means, statistic: Statistic, unit: float) -> Interval:
    # The complex-step derivative is exact to rounding, and spares a formula for each statistic.
    step = 1e-30
    nudged = bins.mean + 1j * step * np.eye(len(bins.mean))
    gradient = np.array([statistic(point).imag / step for point in nudged])
    return bins.linearised(statistic(bins.mean), gradient, unit)


def _curve_and_groups(
    bins: Means, unit: float, is_margin: bool
) -> tuple[list[CurvePoint], list[ScoreGroup]]:
    shares = bins.mean[:BINS]
    curve = [
        CurvePoint(float(shares[: last + 1].sum()), _interval(bins, partial(_point, last), unit))
        for last in np.flatnonzero(shares).tolist()
    ]
    group_shares = shares.reshape(GROUPS, -1).sum(axis=1)
    groups = [
        ScoreGroup(
            float(group_shares[group]),
            float(_group_mean(2, group, bins.mean) * (1 if is_margin else unit)),
            _interval(bins, partial(_group_mean, 1, group), unit),
        )
        for group in np.flatnonzero(group_shares).tolist()
    ]
    return curve, groups


def _point(last: int, bin_means: Floats) -> Any:
    return _curve(bin_means)[last]
