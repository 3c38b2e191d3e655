"""Who a rule is for, and which arms they may get: --eligible and --forbid, applied to rows.

A rule outlives the file that it came from, so a value counts by what it means and not by how it is
stored: 'Poor' is 'poor', and '30' is 30. A value that cannot be compared is an error, since it
would otherwise lift a ban.
"""

import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Mask
from itr_dask.policy import Restrictions
from itr_dask.problems import InputError
from itr_dask.tables.where import Condition, parse_where
from itr_dask.tables.where.conditions import OPERATORS, Combination, Comparison, Gap
from itr_dask.tables.where.operands import Name, parse_date
from itr_dask.values import labels
from itr_dask.values.numbers import YES_NO, days, numbers

# A key of `rows_dropped`.
NOT_ELIGIBLE = "not being eligible"


@contextmanager
def naming(flag: str) -> Iterator[None]:
    """The parser's errors speak of --where."""
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(
            text.replace("--where", flag) if "--where" in text else f"{flag}: {text}"
        ) from None


@dataclass(frozen=True)
class Conditions:
    eligible: Condition | None = None
    forbidden: Mapping[str, Condition] = field(default_factory=dict)
    # All the arms, once they are known.
    arms: Sequence[str] = ()

    @staticmethod
    def of(stored: Restrictions, arms: Sequence[str] = ()) -> "Conditions":
        with naming("--eligible"):
            eligible = None if stored.eligible is None else parse_where(stored.eligible)
        with naming("--forbid"):
            forbidden = {arm: parse_where(text) for arm, text in stored.forbidden.items()}
        return Conditions(eligible, forbidden, arms)

    @property
    def excludes(self) -> bool:
        """Whether some rows may get no arm at all."""
        return self.eligible is not None or 0 < len(self.arms) <= len(self.forbidden)

    def admits(self, frame: pd.DataFrame) -> Mask:
        """The rows that are eligible, and have an arm that is allowed."""
        with naming("--eligible"):
            rows = holds(self.eligible, frame) if self.eligible else np.ones(len(frame), dtype=bool)
        if 0 < len(self.arms) <= len(self.forbidden):
            rows[rows] = self.allowed(frame[rows]).any(axis=1)
        return rows

    def allowed(self, frame: pd.DataFrame) -> Mask:
        """Rows by arms, or by nothing if no arm is forbidden. A gap that leaves a condition open
        forbids the arm."""
        allowed = np.ones((len(frame), len(self.arms) if self.forbidden else 0), dtype=bool)
        with naming("--forbid"):
            for arm, condition in self.forbidden.items():
                allowed[:, self.arms.index(arm)] = holds(condition.opposite(), frame)
        return allowed

    def undecided(self, frame: pd.DataFrame) -> Mask:
        """The rows that a gap alone keeps from the rule, or from an arm."""
        rows, left = np.zeros(len(frame), dtype=bool), np.ones(len(frame), dtype=bool)
        if self.eligible:
            left = holds(self.eligible, frame)
            rows = ~left & ~holds(self.eligible.opposite(), frame)
        for condition in self.forbidden.values():
            rows[left] |= ~holds(condition, frame[left]) & ~holds(condition.opposite(), frame[left])
        return rows


def holds(condition: Condition, frame: pd.DataFrame) -> Mask:
    if isinstance(condition, Combination):
        parts = (holds(part, frame) for part in condition.parts)
        return reduce(operator.and_ if condition.needs_all else operator.or_, parts)
    column = _column(frame, condition.column)
    if isinstance(condition, Gap):
        return np.asarray(labels.is_blank(column) == condition.missing)
    ours, theirs = _sides(condition, column, frame)
    return np.asarray(OPERATORS[condition.sign](ours, theirs) & ~np.isnan(ours + 0 * theirs))


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    """As a table finds it: but for letter case and padding."""
    if name in frame:
        return frame[name]
    return next(frame[own] for own in frame if labels.key(own) == labels.key(name))


def _sides(
    test: Comparison, column: pd.Series, frame: pd.DataFrame
) -> tuple[Floats, Floats | float]:
    """Both as numbers, with NaN for a gap."""
    other = _column(frame, test.other.column) if isinstance(test.other, Name) else test.other
    if column.dtype.kind == "M" or isinstance(other, pd.Timestamp):
        if isinstance(other, int | float):
            raise InputError(f"'{column.name}' holds dates. Write one as 2024-01-31.")
        moments = pd.Series([parse_date(other) if isinstance(other, str) else other])
        return days(column), days(other) if isinstance(other, pd.Series) else days(moments)[0]
    if isinstance(other, pd.Series):
        if test.sign in ("==", "!=") and "O" in (column.dtype.kind, other.dtype.kind):
            codes = pd.factorize(pd.concat([_meanings(column), _meanings(other)]))[0]
            ours, theirs = np.split(np.where(codes < 0, np.nan, codes), 2)
            return ours, theirs
        return numbers(column), numbers(other)
    if not isinstance(other, str):
        return numbers(column), float(other)
    if test.sign not in ("==", "!="):
        raise InputError(f"The text '{other}' has no order. Write a number without quotes.")
    found, wanted = _meanings(column), meaning(other)
    if column.dtype.kind != "O" and found.notna().any() and not labels.is_number(wanted):
        raise InputError(f"'{column.name}' is compared with '{other}', but it holds numbers.")
    return np.where(found.isna(), np.nan, found == wanted), 1.0


def _meanings(column: pd.Series) -> pd.Series:
    codes, spellings = labels.factorize(column)
    return pd.Series(np.array([*map(meaning, spellings), None], dtype=object)[codes], dtype=object)


def meaning(text: str) -> str:
    return labels.spelling(YES_NO.get(labels.key(text), labels.key(text)))


def named_values(condition: Condition) -> Iterator[tuple[str, str]]:
    """Each column that is tested for a value, and that value."""
    if isinstance(condition, Combination):
        for part in condition.parts:
            yield from named_values(part)
    elif (
        isinstance(condition, Comparison)
        and condition.sign in ("==", "!=")
        and not isinstance(condition.other, Name)
    ):
        yield condition.column, labels.spelling(condition.other)


def unseen(column: pd.Series, levels: Sequence[str]) -> Mask:
    """The rows whose value is none of the levels, and no gap."""
    found = _meanings(column)
    return np.asarray(found.notna() & ~found.isin(list(map(meaning, levels))))
