"""Intervals need many independent units. Warn where a cohort plainly lacks them."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Hashes
from itr_dask.cohort import FEATURES, Block, Cohort, uniform
from itr_dask.evaluation import means
from itr_dask.problems import Notice

FEW_CLUSTERS = 15
FEW_ROWS = 30
FEW_EVENTS = 10
MOST_DUPLICATES = 0.02
FALSE_ALARM = 0.005


def check_sizes(cohort: Cohort, clusters_per_arm: tuple[int, ...] | None) -> list[Notice]:
    labels = cohort.info.labels
    rows = cohort.arm_counts()
    sizes = [("rows", rows, FEW_ROWS)]
    if clusters_per_arm:
        sizes.append(("clusters", np.array(clusters_per_arm), FEW_CLUSTERS))
    if cohort.info.binary:
        events = cohort.where(lambda block: np.not_equal(block.outcome, 0)).arm_counts()
        sizes.append(("rows with the rarer outcome", np.minimum(events, rows - events), FEW_EVENTS))
    few = [
        f"arm '{labels[arm]}' has only {counts[arm]} {unit}"
        for unit, counts, limit in sizes
        for arm in np.flatnonzero(counts < limit)
    ]
    message = f"The intervals are rough, and may be too narrow: {'; '.join(few)}."
    return [Notice("small-sample", message)] if few else []


def check_duplicates(cohort: Cohort) -> list[Notice]:
    """A copied row lets a rule be tested on what it was fitted on. Different patients can have
    equal features too, but then they often differ in arm or outcome, and copies never do."""
    share = cohort.info.size.check_rows / cohort.count()
    # Chosen by their features, so that copies are chosen together. Coarse features can put very
    # many rows on one hash, hence the counts.
    parts = cohort.blocks.map(partial(_distinct_rows, share)).collect()
    rows = sum(count for count, _ in parts)
    hashes = np.unique(np.concatenate([distinct for _, distinct in parts]), axis=0)
    copies, patterns = rows - len(hashes), len(np.unique(hashes[:, 0]))
    if (
        copies <= max(MOST_DUPLICATES * rows, 5)
        or len(hashes) - patterns > min(copies, patterns) / 10
    ):
        return []
    message = (
        f"About {copies / rows:.0%} of the rows are exact copies of others, so the intervals are "
        "too narrow and the value too high. Remove the copies, or give the patient's column as "
        "--cluster."
    )
    return [Notice("duplicate-rows", message, figures={"share": copies / rows})]


def _distinct_rows(share: float, block: Block) -> tuple[int, Hashes]:
    rows = block[uniform(block.hashes[:, FEATURES], 0) < share]
    return len(rows), np.unique(np.column_stack([rows.hashes[:, FEATURES], rows.content]), axis=0)


def check_confounding_by_cluster(cohort: Cohort, column: str) -> list[Notice]:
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
            message = (
                f"The arms compare differently within each '{column}' than overall, so it may be a "
                f"confounder. --cluster alone does not adjust for it: name it in --features too "
                "(--adjust in evaluate)."
            )
            return [Notice("cluster-confounding", message, [column], {"slope_gap": gap.estimate})]
    return []


def _residuals(block: Block) -> Floats:
    """Of the outcome, then of each arm's indicator."""
    received = block.arm[:, None] == np.arange(block.propensity.shape[1])
    return np.column_stack([block.residual, received - block.propensity])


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
