"""Is the outcome a censored time, with a column that says whether the event was seen?

Any positive outcome and any flag could be such a pair. So it takes the shape of a time, and then a
tie between the two with one more sign, or else the usual names for both.
"""

import re
import shlex
from collections.abc import Iterator

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats, Integers
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import (
    AMOUNT_NAME,
    TIME_NAME,
    UNDECLARED_DESIGN,
    Column,
    all_columns,
)
from itr_dask.notices import Notice
from itr_dask.values.labels import words_of

_CENSORING = re.compile(r"cnsr|\b(cens(or\w*|d)?|alive)\b")
_EVENT = re.compile(
    r"^((vital|surv\w*|os|pfs|dfs|fu|event) ?)?stat(us)?$|^(delta|d|e|observed|ended|fail\w*)$"
    r"|\b(event|evt|dead|death|died|dth(fl)?|relapsed?|recurred|progressed|churn(ed)?)"
    r"( (flag|fl|ind\w*|yn|observed|seen|status))?$"
)
_EARLIER = re.compile(r"\b(prior|prev\w*|past|history|hx|baseline|family|parent|mother|father)\b")
_EVENT_TIME = re.compile(r"^(fu ?)?time$|\b(surv(ival)?|os|pfs|dfs|rfs|tte|aval|tenure)\b|\bto\b")
_ANY_OUTCOME = re.compile(r"[a-z]|outcome|response|target|value|result|life\w*")
FEWEST_ROWS, BEYOND_CHANCE = 50, 0.001


@check(215)
def check_forgotten_event(evidence: Evidence) -> Iterator[Notice]:
    roles, words = evidence.roles, words_of(evidence.roles.outcome)
    if roles.status or roles.exposure or evidence.info.outcome.binary or AMOUNT_NAME.search(words):
        return
    found = evidence.of(all_columns)
    rows = found.block.response > 0
    time, arm = found.block.y[rows] * evidence.info.outcome.unit, found.block.group[rows]
    if len(time) < FEWEST_ROWS or time.min() < 0 or np.mean(time == 0) > 0.05:
        return
    shortest = np.quantile(time, 0.05) / (np.median(time) + 1e-300)
    if shortest > (0.6 if _EVENT_TIME.search(words) else 0.35) or len(np.unique(time)) <= 15:
        return
    for column in found.columns:
        flag = _as_flag(column)
        if flag is None or column.is_named(_EARLIER) or not np.ptp(flag[rows]):
            continue
        if _is_event_flag(evidence, column, time, arm, flag[rows]):
            yield _forgotten_event(roles.outcome, column)
            return


def _is_event_flag(
    evidence: Evidence, column: Column, time: Floats, arm: Integers, flag: Floats
) -> bool:
    outcome, own = words_of(evidence.roles.outcome), words_of(column.name)
    with_time, with_arm = (
        bool(np.ptp(each) and stats.spearmanr(flag, each).pvalue < BEYOND_CHANCE)
        for each in (time, arm)
    )
    is_named = column.is_named(_EVENT) or column.is_named(_CENSORING) or _has_such_labels(column)
    if _EVENT_TIME.search(outcome):
        # As with days_to_stroke and stroke.
        shares_name = own and re.search(rf"\b{own}$", outcome)
        if is_named or shares_name or own == "outcome":
            return True
    # A flag that was left out may belong to another outcome.
    is_plain = TIME_NAME.search(outcome) or _ANY_OUTCOME.fullmatch(outcome)
    # In a trial, a feature that differs between the arms came later.
    is_later = with_arm and column.is_used and evidence.study.encoder.propensity.constant
    # A strong predictor of a bounded score looks much the same, but is seldom as clear-cut.
    is_cut_off = is_plain and _ends_the_study(time, arm, flag, 0.85 if with_arm else 0.98)
    signs = (is_named and (is_plain or column.is_used)) or is_later or is_cut_off
    return bool(signs and (with_time or with_arm))


def _as_flag(column: Column) -> Floats | None:
    """An event column may have a code for each cause."""
    if (
        column.is_named(_EVENT)
        and column.kind != "time"
        and 2 < len(np.unique(column.present)) <= 4
    ):
        return np.asarray(column.values > column.present.min(), dtype=float)
    return column.flag


def _has_such_labels(column: Column) -> bool:
    return any(_CENSORING.search(words_of(level)) for level in column.levels)


def _ends_the_study(time: Floats, arm: Integers, flag: Floats, purity: float) -> bool:
    """The longest times crowd against a limit, and nearly all have one value of the flag, which
    the shortest times mostly lack."""
    longest = np.array([time[arm == each].max(initial=0) for each in range(int(arm.max()) + 1)])
    reach = time / longest[arm].clip(1e-300)
    last, first = reach >= 0.9, time <= np.quantile(time, 0.1)
    if last.sum() < max(15, 0.01 * len(time)):
        return False
    value = flag[last].mean() > 0.5
    return bool(np.mean(flag[last] == value) > purity and np.mean(flag[first] == value) < 0.65)


def _forgotten_event(outcome: str, column: Column) -> Notice:
    option = (
        "--censored"
        if column.is_named(_CENSORING) and words_of(column.name) != "cens"
        else "--event"
    )
    events = [level for level in column.levels if _EVENT.search(words_of(level))]
    codes = f" --event-codes {shlex.quote(events[0])}" if events and option == "--event" else ""
    message = (
        f"'{outcome}' looks like a time to an event, and '{column.name}' like the flag that says "
        "whether the event was seen. Read as a plain number, a time that was cut short counts as "
        f"an early event. If so, give {option} {shlex.quote(column.name)}{codes} and a --horizon."
    )
    return Notice(UNDECLARED_DESIGN, message, [column.name])
