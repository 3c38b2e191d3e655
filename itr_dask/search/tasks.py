"""The search on rows that fit in a task: dask-ml runs candidates by folds across the workers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Self

import numpy as np
from dask_ml.model_selection import GridSearchCV
from sklearn.base import BaseEstimator
from sklearn.model_selection import KFold

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, CohortInfo, Fold
from itr_dask.search.criterion import value_sums
from itr_dask.search.space import Space


def sums_by_tasks(cohort: Cohort, space: Space, folds: int) -> Floats:
    """The value's sums over all folds: candidates by steps by numerator and denominator."""
    rows = cohort.joined().blocks.map(partial(_as_samples, folds)).persist()
    cells = list(product(range(len(space.steps)), range(2)))
    search = GridSearchCV(
        _Candidate(space, cohort.info),
        {"index": list(range(len(space.candidates)))},
        # A scorer for each step lets one fit serve them all.
        scoring={f"{step}_{part}": partial(_score, step, part) for step, part in cells},
        cv=_Splitter(folds),
        iid=False,
        refit=False,
        return_train_score=False,
        cache_cv=False,
        scheduler=rows.runner.get,
    )
    results = search.fit(rows.runner.share(rows.handles[0])).cv_results_
    means = np.array([results[f"mean_test_{step}_{part}"] for step, part in cells])
    return np.reshape(folds * means.T, (len(space.candidates), len(space.steps), 2))


@dataclass(frozen=True)
class _Side:
    block: Block
    fold: Fold


def _as_samples(folds: int, block: Block) -> list[_Side]:
    """dask-ml splits a list of samples. Ours has one entry per fold, each a view of all the rows,
    so that both placements split rows by the same code."""
    return [_Side(block, Fold(index, folds)) for index in range(folds)]


class _Splitter(KFold):  # type: ignore[misc]
    """A KFold, since dask-ml asks the cluster for the length of any other splitter, and would
    do so from inside a task too."""

    def split(self, *_: Any) -> Iterator[tuple[Integers, Integers]]:
        return ((np.array([index]), np.array([index])) for index in range(self.n_splits))


class _Candidate(BaseEstimator):  # type: ignore[misc]
    def __init__(self, space: Space, info: CohortInfo, index: int = 0) -> None:
        self.space, self.info, self.index = space, info, index

    def fit(self, samples: list[_Side], y: None = None) -> Self:
        (side,) = samples
        space = self.space
        params = space.candidates[self.index]
        with self.info.placement.turn(len(side.block)):
            rows = Cohort.of(side.fold.training(side.block), self.info)
            (self.decisions_,) = space.method.fit_each(rows, [params], space.steps)
        self.sums_: Floats | None = None
        return self


def _score(step: int, part: int, candidate: _Candidate, samples: list[_Side]) -> float:
    if candidate.sums_ is None:
        (side,) = samples
        candidate.sums_ = value_sums(
            candidate.decisions_, candidate.info, side.fold.held_out(side.block)
        )
    return float(candidate.sums_[step, part])
