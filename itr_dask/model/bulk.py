"""What scoring needs Dask or XGBoost for. A loaded rule imports this only then."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.engine import Partitions, Runner, total_of_tasks, with_xgboost
from itr_dask.explanation.contributions import contributions, is_explainable
from itr_dask.model.arm_scoring import ArmScorer
from itr_dask.model.scoring import Scorer, ScoreTally
from itr_dask.policy.budget import Claims, Cutoff, find_cutoff
from itr_dask.problems import InputError
from itr_dask.runtime.resuming import resumable


def explaining(scorer: ArmScorer) -> ArmScorer:
    decision = with_xgboost(scorer.policy.decision)
    if not is_explainable(decision):
        raise InputError(
            "A rule from owl-rbf cannot be explained feature by feature. Use another method."
        )
    return replace(scorer, explains=partial(contributions, decision, scorer.schema.features))


def within_budget(
    scorer: ArmScorer, runner: Runner, frames: Sequence[Delayed], share: float, seed: int
) -> ArmScorer:
    cutoff, first_rows = _cutoff(scorer, runner, frames, share, seed)
    return replace(scorer, cutoff=cutoff, first_rows=first_rows)


@resumable
def _cutoff(
    scorer: ArmScorer, runner: Runner, frames: Sequence[Delayed], share: float, seed: int
) -> tuple[Cutoff, tuple[int, ...]]:
    """Takes one more pass over the table, and keeps a few numbers for each row meanwhile."""
    parts = runner.start([dask.delayed(scorer.claims)(frame) for frame in frames])
    sizes = Partitions[Claims](runner, parts).map(len).collect()
    first_rows = tuple(np.cumsum([0, *sizes[:-1]]).tolist())
    calls = [
        (partial(_from_row, first), part) for first, part in zip(first_rows, parts, strict=True)
    ]
    claims = Partitions[Claims](runner, runner.run(calls))
    return find_cutoff(claims.total_of, share, seed), first_rows


def _from_row(first: int, claims: Claims) -> Claims:
    return claims.having(row=first + claims.row)


def tally_of(scorer: Scorer, runner: Runner, frames: Sequence[Delayed]) -> ScoreTally:
    tasks = [dask.delayed(partial(_tally, scorer, i))(frame) for i, frame in enumerate(frames)]
    return cast(ScoreTally, total_of_tasks(runner, tasks))


def _tally(scorer: Scorer, partition: int, frame: pd.DataFrame) -> ScoreTally:
    return scorer(frame, partition)[1]


def score_lazily(
    score: Callable[[int, pd.DataFrame], pd.DataFrame],
    features: dd.DataFrame,
    empty: pd.DataFrame,
    numbered: bool,
) -> dd.DataFrame:
    """`score` gets the number of its partition only if they are `numbered`."""
    if not numbered:
        return cast(dd.DataFrame, features.map_partitions(partial(score, 0), meta=empty))
    # Each task holds its own number: Dask renumbers partitions when some are selected.
    tasks = [dask.delayed(partial(score, i))(part) for i, part in enumerate(features.to_delayed())]
    return cast(dd.DataFrame, dd.from_delayed(tasks, meta=empty, verify_meta=False))
