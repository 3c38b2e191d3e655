"""The grammar of a filter, one function a rule."""

import pandas as pd

from itr_dask.problems import InputError
from itr_dask.tables.where.conditions import OPERATORS, Combination, Comparison, Condition, Gap
from itr_dask.tables.where.operands import Name, Operand, parse_date
from itr_dask.tables.where.tokens import Tokens

_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_UNITS = ("day", "days", "week", "weeks", "month", "months", "year", "years")


def parse_where(source: str) -> Condition:
    try:
        return _Parser(source).whole()
    except RecursionError:
        raise InputError("--where has too many nested brackets. Simplify it.") from None


def utc_today() -> pd.Timestamp:
    return pd.Timestamp.now("UTC").tz_localize(None).normalize()


class _Parser:
    def __init__(self, source: str) -> None:
        self.tokens = Tokens(source)
        self.today = utc_today()

    def whole(self) -> Condition:
        condition = self.either()
        if self.tokens.next.group != "end":
            raise self.tokens.error("a comparison, 'and' or 'or'")
        return condition

    def either(self) -> Condition:
        parts = [self.both()]
        while self.tokens.accept("or"):
            parts.append(self.both())
        return _combined(parts, needs_all=False)

    def both(self) -> Condition:
        parts = [self.single()]
        while self.tokens.accept("and"):
            parts.append(self.single())
        return _combined(parts, needs_all=True)

    def single(self) -> Condition:
        if self.tokens.accept("not"):
            return self.single().opposite()
        if self.tokens.accept("("):
            inner = self.either()
            self.tokens.expect(")")
            return inner
        left = self.operand()
        chain: list[Condition] = []
        while sign := self.tokens.accept(*OPERATORS):
            right = self.operand()
            chain.append(_comparison(left, sign, right))
            left = right
        if chain:
            return _combined(chain, needs_all=True)
        if not isinstance(left, Name):
            raise self.tokens.error("a comparison")
        return self.column_test(left.column)

    def column_test(self, column: str) -> Condition:
        if self.tokens.accept("is"):
            missing = not self.tokens.accept("not")
            self.tokens.expect("missing", "null", "na")
            return Gap(column, missing)
        if self.tokens.accept("not"):
            self.tokens.expect("in")
            return self.members(column).opposite()
        if self.tokens.accept("in"):
            return self.members(column)
        return Comparison(column, "==", True)

    def members(self, column: str) -> Condition:
        closing = ")" if self.tokens.expect("(", "[") == "(" else "]"
        parts: list[Condition] = [Comparison(column, "==", self.operand())]
        while self.tokens.accept(",") and self.tokens.next.text != closing:
            parts.append(Comparison(column, "==", self.operand()))
        self.tokens.expect(closing)
        return _combined(parts, needs_all=False)

    def operand(self) -> Operand:
        if truth := self.tokens.accept("true", "false"):
            return truth == "true"
        if self.tokens.accept("today"):
            return self.shifted(self.today)
        match self.tokens.next.group:
            case "word" | "name":
                return Name(self.tokens.take())
            case "text":
                return self.tokens.take()
            case "date":
                return self.shifted(parse_date(self.tokens.take()))
        return self.number()

    def number(self) -> int | float:
        sign = -1 if self.tokens.accept("-", "+") == "-" else 1
        if self.tokens.next.group != "number":
            raise self.tokens.error("a column or a value")
        text = self.tokens.take()
        return sign * (int(text) if text.isdigit() and len(text) <= 20 else float(text))

    def shifted(self, date: pd.Timestamp) -> pd.Timestamp:
        if self.tokens.next.text not in ("-", "+"):
            return date
        amount = self.number()
        unit = self.tokens.accept(*_UNITS)
        if unit is None or not isinstance(amount, int):
            raise self.tokens.error("a whole number of days, weeks, months or years")
        try:
            return date + pd.DateOffset(**{unit.removesuffix("s") + "s": amount})
        except (OverflowError, ValueError):
            raise InputError(f"--where: {amount} {unit} goes beyond the calendar.") from None


def _comparison(left: Operand, sign: str, right: Operand) -> Comparison:
    if isinstance(left, Name):
        return Comparison(left.column, sign, right)
    if isinstance(right, Name):
        return Comparison(right.column, _MIRRORED[sign], left)
    raise InputError(
        f"--where compares two values, {left!r} and {right!r}. A column's name goes without "
        "quotes, or in backticks: `site name` == 'north'."
    )


def _combined(parts: list[Condition], needs_all: bool) -> Condition:
    return parts[0] if len(parts) == 1 else Combination(tuple(parts), needs_all)
