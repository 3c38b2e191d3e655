"""Choose the parameters with the highest cross-validated value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Cohort, Fold
from itr_dask.methods import Params
from itr_dask.policy import Decision
from itr_dask.results.training import Tried
from itr_dask.runtime.resuming import resumable
from itr_dask.search.criterion import values_of
from itr_dask.search.halving import Raced, race
from itr_dask.search.needed_features import needed_features
from itr_dask.search.space import Space

# Values closer than this, in standard deviations, differ only by rounding.
TIE = 1e-9


@dataclass(frozen=True)
class Choice:
    params: Params
    table: list[Tried]
    # The search's own fit with these parameters, if it had so many rows that it may be tested.
    ample_fit: Decision | None = None
    # The features that a fit on more rows needs, if not all.
    columns: tuple[int, ...] | None = None


@resumable
def choose(cohort: Cohort, space: Space, folds: int) -> Choice:
    settings, effort, steps = space.settings, cohort.info.effort, len(space.steps)
    if len(settings) == 1:
        return Choice(settings[0], [])
    if cohort.fits_in_task and not (space.method.boosts_all and effort.is_large):
        # Imported late: dask-ml is slow to import.
        from itr_dask.search.tasks import sums_by_tasks

        raced = Raced(sums_by_tasks(cohort, space, folds), None, {})
    else:
        raced = race(cohort, space, folds)
    values, unit = values_of(raced.sums).ravel(), cohort.info.outcome.unit
    rows: Sequence[int | None] = [None] * len(values)
    best = _first_best(values)
    if raced.rows is not None:
        rows, most = raced.rows.repeat(steps).tolist(), raced.rows.max()
        # Where a dropped setting beats one that had more rows, that is mostly luck.
        finalists = np.flatnonzero(raced.rows.repeat(steps) == most)
        winner = int(finalists[_first_best(values[finalists])])
        best = _with_more_rounds(winner, space.steps, effort.rounds_factor(most))
    table = [
        Tried(params, float(value * unit) if np.isfinite(value) else None, count)
        for params, value, count in zip(settings, values, rows, strict=True)
    ]
    path = raced.finalists.get(best // steps) if (rows[best] or 0) >= effort.testable_rows else None
    if not path:
        return Choice(settings[best], table)
    ample = path[best % steps]
    return Choice(
        settings[best], table, ample, needed_features(cohort.held_out(Fold(0, folds)), ample)
    )


def _first_best(values: Floats) -> int:
    return int(np.argmax(values >= values.max() - TIE))


def _with_more_rounds(setting: int, rounds: list[int], factor: int) -> int:
    """The same candidate, with the most listed rounds that are at most so many times its own."""
    step = setting % len(rounds)
    most = max(count for count in rounds if count <= factor * rounds[step])
    return setting - step + rounds.index(most)
