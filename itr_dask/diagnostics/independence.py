"""Intervals need many independent units. Warn where a cohort plainly lacks them."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation import means
from itr_dask.notices import Notice, declare

SMALL_SAMPLE = declare("small-sample", "caution")
CLUSTER_CONFOUNDING = declare("cluster-confounding", "grave")

FEW_CLUSTERS = 15
FEW_ROWS = 30
FEW_EVENTS = 10
FALSE_ALARM = 0.005


@check(310, per="stage")
def check_sizes(evidence: Evidence) -> list[Notice]:
    cohort, labels, clusters = (
        evidence.observed,
        evidence.info.labels,
        evidence.study.encoder.clusters,
    )
    rows = cohort.group_counts()
    sizes = [("rows", rows, FEW_ROWS)]
    if clusters:
        sizes.append(("clusters", np.array(clusters.per_arm), FEW_CLUSTERS))
    if cohort.info.outcome.binary:
        events = cohort.where(lambda block: np.not_equal(block.y, 0)).group_counts()
        sizes.append(("rows with the rarer outcome", np.minimum(events, rows - events), FEW_EVENTS))
    few = [
        (labels[arm], int(counts[arm]), unit)
        for unit, counts, limit in sizes
        for arm in np.flatnonzero(counts < limit)
    ]
    return [_small_sample(few)] if few else []


@check(330, per="stage")
def check_confounding_by_cluster(evidence: Evidence) -> list[Notice]:
    """Mundlak's comparison: where the cluster sways both arm and outcome, what the models leave
    unexplained has another slope within clusters than over all rows."""
    cohort, info = evidence.cohort, evidence.info
    is_adjusted = info.cluster_is_feature or not info.estimates_propensities
    if is_adjusted or not (info.clusters and info.outcome.model):
        return []
    sums = cohort.total(partial(_residual_sums, info.clusters))
    centres = sums[:, 1:] / np.maximum(sums[:, :1], np.finfo(float).tiny)
    moments = means(cohort, partial(_slope_moments, centres))
    within, within_spread, overall, spread = moments.mean.reshape(4, -1)
    limit = moments.quantile(1 - FALSE_ALARM / (2 * (info.groups - 1)))
    # Where whole clusters share an arm, nothing can be compared within them.
    for arm in np.flatnonzero(within_spread > 0.1 * spread):
        slopes = within[arm] / within_spread[arm], overall[arm] / spread[arm]
        gradient = np.zeros((4, info.groups))
        gradient[:2, arm] = np.array([1, -slopes[0]]) / within_spread[arm]
        gradient[2:, arm] = np.array([-1, slopes[1]]) / spread[arm]
        gap = moments.linearised(slopes[0] - slopes[1], gradient.ravel())
        if abs(gap.estimate) > limit * gap.se:
            return [_cluster_confounding(str(evidence.roles.cluster))]
    return []


def _residuals(block: Block) -> Floats:
    """Of the outcome, then of each arm's indicator."""
    return np.column_stack([block.residual, block.group_residuals])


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


def _small_sample(
    # An arm, a count, and what was counted.
    counts: list[tuple[str, int, str]],
) -> Notice:
    few = "; ".join(f"arm '{arm}' has only {count} {unit}" for arm, count, unit in counts)
    return Notice(SMALL_SAMPLE, f"The intervals are rough, and may be too narrow: {few}.")


def _cluster_confounding(column: str) -> Notice:
    message = (
        f"The arms compare differently within each '{column}' than overall, so it may be a "
        "confounder. --cluster alone does not adjust for it: name it in --features too (--adjust "
        "in evaluate)."
    )
    return Notice(CLUSTER_CONFOUNDING, message, [column])
