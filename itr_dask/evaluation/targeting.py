"""Does the score rank patients? The targeting curve, its area, and benefit by score group."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.evaluation.means import Interval, Means, means
from itr_dask.evaluation.scores import doubly_robust

BINS = 20
GROUPS = 5
# A function of the bins' means: shares, then summed benefits, then summed scores.
Statistic = Callable[[Floats], Any]


def assess_targeting(scored: Cohort, folds: int, is_margin: bool) -> dict[str, Any]:
    """For each arm against the reference. Rows are ranked within their validation fold, since
    each fold was scored by a different rule."""
    labels, unit = scored.facts.schema.arms.labels, abs(scored.facts.outcome_unit)
    edges = scored.sample().whole(partial(_bin_edges, folds))
    return {
        label: _describe(means(scored, partial(_by_bin, arm, edges[:, :, arm])), unit, is_margin)
        for arm, label in enumerate(labels[1:])
    }


def _bin_edges(folds: int, block: Block) -> Floats:
    """Folds by edges by arms: weighted quantiles of the negated score, so the best come first."""
    edges = np.zeros((folds, BINS - 1, block.score.shape[1]))
    for fold in np.unique(block.unit % folds):
        rows = block[block.unit % folds == fold]
        edges[fold] = np.quantile(
            -rows.score, np.arange(1, BINS) / BINS, 0, method="inverted_cdf", weights=rows.weight
        )
    return edges


def _bin_numbers(arm: int, edges: Floats, block: Block) -> Integers:
    """Rows with one score share a bin: the middle one of those that they span."""
    own_edges, rank = edges[block.unit % len(edges)], -block.score[:, arm, None]
    bins: Integers = ((own_edges < rank).sum(axis=1) + (own_edges <= rank).sum(axis=1)) // 2
    return bins


def _by_bin(arm: int, edges: Floats, block: Block) -> Floats:
    scores = doubly_robust(block)
    columns = np.zeros((len(block), 3, BINS))
    columns[np.arange(len(block)), :, _bin_numbers(arm, edges, block)] = np.column_stack(
        [np.ones(len(block)), scores[:, arm + 1] - scores[:, 0], block.score[:, arm]]
    )
    return columns.reshape(len(block), 3 * BINS)


def _curve(bin_means: Floats) -> Floats:
    """The benefit among the best-ranked rows, down to each bin, less the benefit among all."""
    shares, benefits, _ = bin_means.reshape(3, BINS).cumsum(axis=1)
    filled = np.where(shares.real > 0, shares, 1)
    curve: Floats = benefits / filled - benefits[-1] / shares[-1]
    return curve


def _area(bin_means: Floats) -> Any:
    return bin_means[:BINS] @ _curve(bin_means) / bin_means[:BINS].sum()


def _group_mean(row: int, group: int, bin_means: Floats) -> Any:
    sums = bin_means.reshape(3, GROUPS, -1).sum(axis=2)[:, group]
    return sums[row] / sums[0]


def _interval(bins: Means, statistic: Statistic, unit: float) -> Interval:
    # The complex-step derivative is exact to rounding, and spares a formula for each statistic.
    step = 1e-30
    nudged = bins.mean + 1j * step * np.eye(len(bins.mean))
    gradient = np.array([statistic(point).imag / step for point in nudged])
    return bins.linearised(statistic(bins.mean), gradient, unit)


def _describe(bins: Means, unit: float, is_margin: bool) -> dict[str, Any]:
    shares = bins.mean[:BINS]
    curve = [
        {"share": float(shares[: last + 1].sum())}
        | {"extra_benefit": _interval(bins, partial(_point, last), unit)}
        for last in np.flatnonzero(shares).tolist()
    ]
    group_shares = shares.reshape(GROUPS, -1).sum(axis=1)
    groups = [
        {
            "share": float(group_shares[group]),
            "score": float(_group_mean(2, group, bins.mean) * (1 if is_margin else unit)),
            "observed": _interval(bins, partial(_group_mean, 1, group), unit),
        }
        for group in np.flatnonzero(group_shares).tolist()
    ]
    return {"rate": _interval(bins, _area, unit), "curve": curve, "groups": groups}


def _point(last: int, bin_means: Floats) -> Any:
    return _curve(bin_means)[last]
