"""Intervals need many independent units. Warn where a cohort plainly lacks them."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.diagnostics.evidence import ClusterConfounding, SmallSample
from itr_dask.evaluation import means

FEW_CLUSTERS = 15
FEW_ROWS = 30
FEW_EVENTS = 10
FALSE_ALARM = 0.005


def check_sizes(cohort: Cohort, clusters_per_arm: tuple[int, ...] | None) -> list[SmallSample]:
    labels = cohort.info.labels
    rows = cohort.arm_counts()
    sizes = [("rows", rows, FEW_ROWS)]
    if clusters_per_arm:
        sizes.append(("clusters", np.array(clusters_per_arm), FEW_CLUSTERS))
    if cohort.info.binary:
        events = cohort.where(lambda block: np.not_equal(block.outcome, 0)).arm_counts()
        sizes.append(("rows with the rarer outcome", np.minimum(events, rows - events), FEW_EVENTS))
    few = [
        (labels[arm], int(counts[arm]), unit)
        for unit, counts, limit in sizes
        for arm in np.flatnonzero(counts < limit)
    ]
    return [SmallSample(few)] if few else []


def check_confounding_by_cluster(cohort: Cohort, column: str) -> list[ClusterConfounding]:
    """Mundlak's comparison: where the cluster sways both arm and outcome, what the models leave
    unexplained has another slope within clusters than over all rows."""
    info = cohort.info
    sums = cohort.total(partial(_residual_sums, info.clusters))
    centres = sums[:, 1:] / np.maximum(sums[:, :1], np.finfo(float).tiny)
    moments = means(cohort, partial(_slope_moments, centres))
    within, within_spread, overall, spread = moments.mean.reshape(4, -1)
    limit = moments.quantile(1 - FALSE_ALARM / (2 * (info.arms - 1)))
    # Where whole clusters share an arm, nothing can be compared within them.
    for arm in np.flatnonzero(within_spread > 0.1 * spread):
        slopes = within[arm] / within_spread[arm], overall[arm] / spread[arm]
        gradient = np.zeros((4, info.arms))
        gradient[:2, arm] = np.array([1, -slopes[0]]) / within_spread[arm]
        gradient[2:, arm] = np.array([-1, slopes[1]]) / spread[arm]
        gap = moments.linearised(slopes[0] - slopes[1], gradient.ravel())
        if abs(gap.estimate) > limit * gap.se:
            return [ClusterConfounding(column)]
    return []


def _residuals(block: Block) -> Floats:
    """Of the outcome, then of each arm's indicator."""
    return np.column_stack([block.residual, block.arm_residuals])


def _residual_sums(clusters: int, block: Block) -> Floats:
    columns = [np.ones(len(block)), *_residuals(block).T]
    return np.column_stack(
        [np.bincount(block.cluster, block.weight * c, clusters) for c in columns]
    )


def _slope_moments(centres: Floats, block: Block) -> Floats:
    overall = _residuals(block)
    pairs = (
        (r[:, 1:] * r[:, :1], r[:, 1:] ** 2) for r in (overall - centres[block.cluster], overall)
    )
    return np.hstack([moment for pair in pairs for moment in pair])
