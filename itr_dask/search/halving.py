"""The search on a large cohort: successive halving (Jamieson and Talwalkar 2016).

All candidates are fitted on a sample, and the best go on to a larger one. Every fit is judged on
the same held-out rows, so values from different samples can stand in one table.
"""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Cohort, folds_of
from itr_dask.cohort.effort import Rung
from itr_dask.methods import Params
from itr_dask.policy import Decision
from itr_dask.runtime.progress import announce
from itr_dask.runtime.resuming import resumable
from itr_dask.search.criterion import value_sums, values_of
from itr_dask.search.space import Space


@dataclass(frozen=True)
class Raced:
    # The value's sums from each candidate's last fits: candidates by steps by two.
    sums: Floats
    # The rows of each candidate's last fit. None if every fit had all the rows of its folds.
    rows: Integers | None
    # For each finalist, its decision at each step, if there was only one fold.
    finalists: dict[int, list[Decision]]


def race(cohort: Cohort, space: Space, folds: int) -> Raced:
    """No process holds the cohort."""
    if cohort.info.outcome.has_gaps:
        # The others inform neither a fit nor its value, and must not count toward a sample.
        cohort = cohort.where(lambda block: block.response > 0)
    effort, count, candidates = cohort.info.effort, cohort.count(), space.candidates
    used = folds_of(folds)[: ceil(effort.search_held_rows * folds / count)]
    sides = [(cohort.training(fold), cohort.held_out(fold)) for fold in used]
    most = count - count // folds
    rungs = [Rung(most, len(candidates))]
    if space.method.boosts_all and effort.is_large:
        rungs = effort.search_rungs(most, len(candidates), cohort.rows_for_every_cell())
    sampled = rungs[0].rows < most
    if rungs[-1].rows < most:
        judges = min(rungs[-1].rows // 2, effort.test_rows)
        sides = [(training, held.share_of(judges).persist()) for training, held in sides]

    sums, rows = np.zeros((len(candidates), len(space.steps), 2)), np.zeros(len(candidates), int)
    alive = np.arange(len(candidates))
    for rung in rungs:
        best_first = np.argsort(-values_of(sums[alive]).max(axis=1), kind="stable")
        alive = np.sort(alive[best_first[: rung.candidates]])
        if sampled:
            settings = len(alive) * len(space.steps)
            announce(f"Trying {settings} of {len(space.settings)} settings on {rung.rows:,} rows")
        sums[alive], rows[alive] = 0, rung.rows
        batch = [candidates[index] for index in alive]
        if rung is not rungs[-1] and len(space.grid["max_bin"]) == 1:
            batch = [
                {**each, "max_bin": min(each["max_bin"], effort.ranking_bins)} for each in batch
            ]
        for training, held_out in sides:
            sample = training.share_of(rung.rows) if rung.rows < most else training
            paths, found = _tried(space, batch, sample, rung.rows, held_out)
            sums[alive] += found
    finalists = dict(zip(alive.tolist(), paths, strict=True)) if len(used) == 1 else {}
    return Raced(sums, rows if sampled else None, finalists)


@resumable
def _tried(
    space: Space, batch: list[Params], sample: Cohort, rows: int, held_out: Cohort
) -> tuple[list[list[Decision]], Floats]:
    """Each candidate's decisions, and their sums as in `Raced`."""
    paths = sample.in_batches(partial(_fit, space), batch, rows)
    decisions = [decision for path in paths for decision in path]
    sums = held_out.total(partial(value_sums, decisions, held_out.info))
    return paths, sums.reshape(len(batch), -1, 2)


def _fit(space: Space, cohort: Cohort, candidates: list[Params]) -> list[list[Decision]]:
    return space.method.fit_each(cohort, candidates, space.steps)
