"""For --trim, and for strata that lack an arm: keep the rows that could have got any arm."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.problems import InputError

# Fewer rows or clusters than this in an arm support no cross-fitting and no interval.
FEWEST_UNITS = 4


@dataclass(frozen=True)
class Trimming:
    bound: float
    # Of all rows, and of those with an outcome.
    kept: int
    kept_observed: int

    @staticmethod
    def fit(cohort: Cohort, bound: float) -> "Trimming":
        kept = cohort.where(partial(overlaps, bound))
        counts, arms = kept.observed().group_counts(), cohort.info.labels
        if counts.min() < FEWEST_UNITS and cohort.info.stratified:
            raise InputError(
                "Hardly any group of --strata has every arm, so the arms cannot be compared within "
                "them. Name coarser columns or, if whole groups got one arm, give --cluster."
            )
        if counts.min() < FEWEST_UNITS:
            raise InputError(
                f"--trim leaves {counts.min()} rows in arm '{arms[counts.argmin()]}': the features "
                "all but determine the treatment. Exclude any that was recorded with or after it."
            )
        return Trimming(bound, kept.count(), int(counts.sum()))

    def apply(self, cohort: Cohort) -> Cohort:
        return (
            cohort.where(partial(overlaps, self.bound))
            .persist()
            .with_info(
                effort=replace(cohort.info.effort, rows=self.kept_observed),
                placement=replace(cohort.info.placement, rows=self.kept),
            )
        )


def overlaps(bound: float, block: Block) -> Mask:
    return np.asarray(np.all((block.propensity > bound) | ~block.may_get, axis=1))
