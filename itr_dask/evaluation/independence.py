"""Intervals need many independent units. Warn where a cohort plainly has few."""

import numpy as np

from itr_dask.cohort.cohort import Cohort
from itr_dask.problems import Notice

FEW_CLUSTERS = 15
FEW_ROWS = 30
FEW_EVENTS = 10


def check_sizes(cohort: Cohort, clusters_per_arm: tuple[int, ...] | None) -> list[Notice]:
    labels = cohort.facts.schema.arms.labels
    rows = cohort.arm_counts()
    sizes = [("rows", rows, FEW_ROWS)]
    if clusters_per_arm:
        sizes.append(("clusters", np.array(clusters_per_arm), FEW_CLUSTERS))
    if cohort.facts.binary:
        events = cohort.where(lambda block: np.not_equal(block.outcome, 0)).arm_counts()
        sizes.append(("rows with the rarer outcome", np.minimum(events, rows - events), FEW_EVENTS))
    few = [
        f"arm '{labels[arm]}' has only {counts[arm]} {unit}"
        for unit, counts, limit in sizes
        for arm in np.flatnonzero(counts < limit)
    ]
    message = f"The intervals are rough, and may be too narrow: {'; '.join(few)}."
    return [Notice("small-sample", message)] if few else []
