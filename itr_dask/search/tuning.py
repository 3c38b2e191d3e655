"""Choose the parameters with the highest cross-validated value."""

from dataclasses import dataclass, field
from functools import partial
from math import ceil

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Cohort, folds_of
from itr_dask.methods import Params
from itr_dask.results import inline
from itr_dask.search.criterion import value_sums
from itr_dask.search.space import Space

# Values closer than this, in standard deviations, differ only by rounding.
TIE = 1e-9


@dataclass(frozen=True)
class Tried:
    params: Params = field(metadata=inline())
    # In the outcome's own units. None if no held-out row followed the rule.
    value: float | None


@dataclass(frozen=True)
class Choice:
    params: Params
    table: list[Tried]


def choose(cohort: Cohort, space: Space, folds: int) -> Choice:
    settings = space.settings
    if len(settings) == 1:
        return Choice(settings[0], [])
    if cohort.fits_in_task:
        # Imported late: dask-ml is slow to import.
        from itr_dask.search.tasks import sums_by_tasks

        sums = sums_by_tasks(cohort, space, folds)
    else:
        sums = sums_collectively(cohort, space, folds)
    # Folds are pooled before dividing: a small fold may have no row that follows the rule.
    totals, weights = sums.reshape(-1, 2).T
    values = np.divide(totals, weights, out=np.full(len(totals), -np.inf), where=weights > 0)
    best = int(np.argmax(values >= values.max() - TIE))
    unit = cohort.info.outcome_unit
    table = [
        Tried(params, float(value * unit) if np.isfinite(value) else None)
        for params, value in zip(settings, values, strict=True)
    ]
    return Choice(settings[best], table)


def sums_collectively(cohort: Cohort, space: Space, folds: int) -> Floats:
    """One fit after another, each across the workers, so no process holds the cohort."""
    sums = np.zeros((len(space.candidates), len(space.steps), 2))
    for fold in folds_of(folds)[: ceil(cohort.info.size.search_held_rows * folds / cohort.count())]:
        for index, params in enumerate(space.candidates):
            decisions = space.method.fit_each(cohort.training(fold), params, space.steps)
            sums[index] += cohort.held_out(fold).total(
                partial(value_sums, decisions, cohort.info.costs)
            )
    return sums
