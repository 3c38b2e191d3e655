"""Score a user's frame: at once if it is in memory, and lazily if it is a Dask frame.

Dask and XGBoost are imported late, so that a small frame does without them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from itr_dask.model.arm_scoring import among_arms
from itr_dask.model.feed import check_feed
from itr_dask.model.manifest import Record
from itr_dask.model.rule import FittedRule
from itr_dask.model.scoring import Scorer, ScoreTally
from itr_dask.notices import Notice, require_trusted, warn
from itr_dask.options import Budgeted, DateOrder, Filtered, parse
from itr_dask.policy.budget import find_cutoff
from itr_dask.problems import InputError
from itr_dask.tables import Frame, open_table
from itr_dask.tables.foreign_frames import as_pandas, is_dask

# From so many rows on, XGBoost saves more time than its import takes.
BULK_ROWS = 200_000


def score_frame(
    rule: FittedRule,
    scorer: Scorer,
    frame: Frame,
    date_order: DateOrder | None,
    budget: float | None = None,
    strict_but_for: Sequence[str] | None = None,
) -> Any:
    if not (isinstance(frame := as_pandas(frame), pd.DataFrame) or is_dask(frame)):
        raise InputError(
            f"Expected a frame of pandas, Dask, polars or PyArrow, not {type(frame).__name__}."
        )
    order = parse(Filtered, {"date_order": date_order}).date_order
    table = rule.as_trained(open_table(frame), order)
    warn(each for each in table.notices if each.code == "date-format")
    rule.check_budget(budget := parse(Budgeted, {"budget": budget}).budget)
    columns = scorer.schema.needed(table.kinds)
    judge = partial(_judged, rule.record, strict_but_for)
    if is_dask(frame):
        return _score_lazily(scorer, table.read(columns), budget, judge, strict_but_for is not None)
    return _score_here(scorer, table.read_here(columns), budget, judge)


Judge = Callable[[Scorer, ScoreTally], list[Notice]]


def _judged(
    record: Record, strict_but_for: Sequence[str] | None, scorer: Scorer, tally: ScoreTally
) -> list[Notice]:
    notices = [*scorer.notices(tally), *check_feed(scorer, record, tally)]
    if strict_but_for is not None:
        require_trusted(notices, strict_but_for)
    return notices


def _score_here(
    scorer: Scorer, features: pd.DataFrame, budget: float | None, judge: Judge
) -> pd.DataFrame:
    if len(features) >= BULK_ROWS:
        from itr_dask.engine import with_xgboost

        scorer = with_xgboost(scorer)
    if budget is not None:
        scorer = among_arms(scorer, "--budget")
        claims = scorer.claims(features)
        cutoff = find_cutoff(lambda sums: sums(claims), budget, seed=0)
        scorer = replace(scorer, cutoff=cutoff, first_rows=(0,))
    return _score_and_warn(judge, scorer, 0, features)


def _score_lazily(
    scorer: Scorer, features: Any, budget: float | None, judge: Judge, judges_whole: bool
) -> Any:
    from itr_dask.engine import current_runner, with_xgboost
    from itr_dask.model.bulk import score_lazily, tally_of, within_budget

    scorer, runner = with_xgboost(scorer), current_runner()
    if budget is not None:
        parts = features.to_delayed()
        scorer = within_budget(among_arms(scorer, "--budget"), runner, parts, budget, 0)
    if judges_whole:
        warn(judge(scorer, tally_of(scorer, runner, features.to_delayed())))
    score = partial(_score_and_warn, None if judges_whole else judge, scorer)
    return score_lazily(score, features, scorer(features._meta)[0], budget is not None)


def _score_and_warn(
    judge: Judge | None, scorer: Scorer, partition: int, frame: pd.DataFrame
) -> pd.DataFrame:
    scored, tally = scorer(frame, partition)
    warn(judge(scorer, tally) if judge else [])
    return scored
