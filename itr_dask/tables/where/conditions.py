"""Conditions on rows. As in SQL, a missing value passes no comparison, nor its opposite.

`matches` decides for each row. `may_match` takes the lowest and highest values of some groups of
rows, missing where unknown, and is false only for a group that cannot hold a match.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from itr_dask.problems import InputError
from itr_dask.tables.where.operands import (
    Name,
    Operand,
    column_kind,
    comparable,
    matching_value,
    mixed_types,
)

Mask = NDArray[np.bool_]
OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


@dataclass(frozen=True)
class Comparison:
    column: str
    sign: str
    other: Operand

    def columns(self) -> Iterator[str]:
        yield self.column
        if isinstance(self.other, Name):
            yield self.other.column

    def opposite(self) -> "Comparison":
        return Comparison(self.column, _OPPOSITES[self.sign], self.other)

    def matches(self, frame: pd.DataFrame) -> Mask:
        result = np.zeros(len(frame), dtype=bool)
        sides = [frame[name] for name in self.columns()]
        kind, other_kind = column_kind(sides[0]), column_kind(sides[-1])
        if kind is None or other_kind is None:
            return result
        present = sides[0].notna().to_numpy() & sides[-1].notna().to_numpy()
        if not isinstance(self.other, Name):
            other = matching_value(self.other, self.column, kind)
        elif other_kind == kind:
            other = comparable(sides[-1], present)
        else:
            raise mixed_types(self.column, kind, f"the {other_kind} column '{self.other.column}'")
        if kind == "text" and self.sign not in ("==", "!="):
            raise InputError(
                f"--where: '{self.column}' holds text, which has no order. Use ==, != or "
                "in (...), or store the column as numbers or dates."
            )
        result[present] = OPERATORS[self.sign](comparable(sides[0], present), other)
        return result

    def may_match(self, lows: pd.DataFrame, highs: pd.DataFrame) -> Mask:
        if isinstance(self.other, Name):
            return np.ones(len(lows), dtype=bool)
        if self.sign in ("<", "<="):
            return ~self.opposite().matches(lows)
        if self.sign in (">", ">="):
            return ~self.opposite().matches(highs)
        low, high = lows[self.column], highs[self.column]
        if self.sign == "==" and column_kind(low) != "text":
            above = Comparison(self.column, ">", self.other).matches(lows)
            return ~(above | Comparison(self.column, "<", self.other).matches(highs))
        # Text is compared without its padding, so its bounds only tell when they coincide.
        constant: Mask = (low.astype(object) == high.astype(object)).to_numpy(dtype=bool)
        return ~(constant & self.opposite().matches(lows))


@dataclass(frozen=True)
class Gap:
    column: str
    missing: bool

    def columns(self) -> Iterator[str]:
        yield self.column

    def opposite(self) -> "Gap":
        return Gap(self.column, not self.missing)

    def matches(self, frame: pd.DataFrame) -> Mask:
        return np.asarray(frame[self.column].isna() == self.missing)

    def may_match(self, lows: pd.DataFrame, highs: pd.DataFrame) -> Mask:
        return np.ones(len(lows), dtype=bool)


@dataclass(frozen=True)
class Combination:
    parts: tuple["Condition", ...]
    needs_all: bool

    def columns(self) -> Iterator[str]:
        for part in self.parts:
            yield from part.columns()

    def opposite(self) -> "Combination":
        return Combination(tuple(part.opposite() for part in self.parts), not self.needs_all)

    def matches(self, frame: pd.DataFrame) -> Mask:
        return self._combine(part.matches(frame) for part in self.parts)

    def may_match(self, lows: pd.DataFrame, highs: pd.DataFrame) -> Mask:
        return self._combine(part.may_match(lows, highs) for part in self.parts)

    def _combine(self, masks: Iterator[Mask]) -> Mask:
        return reduce(operator.and_ if self.needs_all else operator.or_, masks)


Condition: TypeAlias = Comparison | Gap | Combination
