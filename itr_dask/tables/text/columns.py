"""Decide how each column of text is read, and read it that way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted
from itr_dask.tables.columns import Column, TypedColumn, to_array
from itr_dask.tables.kinds import Kind
from itr_dask.values.spelling import (
    Profile,
    Spelling,
    parse_floats,
    parse_integers,
    parse_times,
    profile,
    trimmed,
)


@dataclass(frozen=True)
class TextColumn:
    profile: Profile
    decimal_mark: Spelling | None = "point"  # For numbers that could have either; None if unknown.

    @property
    def kind(self) -> Kind:
        spellings = self.profile.spellings
        if "integer" in spellings:
            return "number" if self.profile.fits_int64 else "text"
        if spellings & {"point", "comma"}:
            return "number"
        return "boolean" if "boolean" in spellings else "time" if "time" in spellings else "text"

    def values(self, stored: pa.ChunkedArray) -> Any:
        if not self.profile.has_values:
            return np.full(len(stored), np.nan)
        values = trimmed(stored)
        match self.kind:
            case "time":
                return parse_times(values).array
            case "text":
                values = pc.if_else(values.is_valid(), stored, None)
            case "boolean":
                values = pc.equal(pc.utf8_lower(values), "true")
            case _ if "integer" in self.profile.spellings:
                values = parse_integers(values)
            case _:
                values = parse_floats(values, self.number_spelling())
        return to_array(values, self.profile.has_gaps)

    def verbatim(self, stored: pa.ChunkedArray) -> Any:
        values = pc.if_else(pc.equal(stored, ""), None, stored)
        if self.profile.round_trips:
            values = values.cast(pa.int64())
        return to_array(values, self.profile.has_gaps)

    def number_spelling(self) -> Spelling:
        spelling = self.decimal_mark if _is_ambiguous(self.profile) else _own_mark(self.profile)
        if spelling is None and self.profile.has_marks:
            example = "1.234" if "plain" in self.profile.spellings else "1,234"
            raise InputError(
                f"in its numbers, such as {example}, the mark could be a decimal mark or separate "
                "thousands. Save the file with commas between fields, decimal points, and no "
                "thousands separators."
            )
        if spelling == "comma":
            return "comma"
        return "plain" if "plain" in self.profile.spellings else "point"


def text_columns(
    profiles: dict[str, Profile], delimiters: set[str]
) -> tuple[dict[str, TextColumn], list[Notice]]:
    """Where 1.234 or 1,234 could be read either way, the rest of the file has to settle it."""
    shown = {own for one in profiles.values() if (own := _own_mark(one))}
    columns = {}
    for name, one in profiles.items():
        if delimiters == {","} and len(shown) == 2 and _own_mark(one) == "comma":
            one = replace(one, spellings=frozenset())  # Beside 70.5, a quoted "1,2" is a list.
        with_points = "plain" in one.spellings
        mark: Spelling | None = None
        if with_points and delimiters == {","}:
            mark = "point"
        elif len(shown) == 1:
            (mark,) = shown
        elif not shown and with_points != (";" in delimiters):
            mark = "point" if with_points else "comma"
        columns[name] = TextColumn(one, mark)
    return columns, _notices(columns, commas_expected="," not in delimiters and len(shown) < 2)


def key_column(values: list[str | None]) -> Column:
    """A hive key. Programs write these, so NA is a label, and a comma is not a decimal mark."""
    column = TextColumn(profile(pa.chunked_array([[value or "" for value in values]])))
    readable = column.kind != "text" and column.profile.spellings & {"plain", "boolean", "time"}
    if readable and (column.profile.has_values or not any(values)):
        return column
    return TypedColumn(pa.large_string())


def _is_ambiguous(one: Profile) -> bool:
    return one.has_marks and {"point", "comma"} <= one.spellings


def _own_mark(one: Profile) -> Spelling | None:
    marks = one.spellings & {"point", "comma"}
    return next(iter(marks)) if len(marks) == 1 else None


def _notices(columns: dict[str, TextColumn], commas_expected: bool) -> list[Notice]:
    grouped, with_commas = [], []
    for name, column in columns.items():
        one = column.profile
        if _is_ambiguous(one) and column.decimal_mark:
            if (column.decimal_mark == "comma") == ("plain" in one.spellings):
                grouped.append(name)
        elif _own_mark(one) == "comma" and not commas_expected:
            with_commas.append(name)
    found = [
        ("number-format", grouped, "1,234 or 1.234 is read as 1234, going by the other columns"),
        ("number-format", with_commas, "A comma is read as the decimal mark"),
    ]
    return [
        Notice(code, f"{what}: {quoted(names)}.", names) for code, names, what in found if names
    ]
