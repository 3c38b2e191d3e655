"""From a table's columns to a rule's encoded features, and to who may get what."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.intake.conditions import meaning, named_values
from itr_dask.policy import Feature, Schema
from itr_dask.policy.schema import FLOAT32_MAX
from itr_dask.sql.dialects import literal
from itr_dask.sql.query import FALSE, Query, all_of, among, any_of, case
from itr_dask.tables.recoding import Recoding
from itr_dask.tables.where.conditions import Combination, Condition, Gap
from itr_dask.tables.where.operands import Name, parse_date
from itr_dask.values import labels
from itr_dask.values.dates import readings
from itr_dask.values.numbers import TRUTH, YES_NO, days
from itr_dask.values.spaces import INVISIBLE, SPACES, plain

# No double is larger, but NaN does not count as smaller.
_FINITE = literal(np.finfo(float).max)
# PostgreSQL refuses to round so small a number to zero.
_UNDERFLOW = literal(2.0**-150)

# How the names of types begin.
_DECIMALS = ("decimal", "numeric")
_INTEGERS = ("tinyint", "smallint", "int", "bigint", "hugeint")
_NUMBERS = (
    *_DECIMALS,
    *_INTEGERS,
    *(f"u{e}" for e in _INTEGERS),
    "real",
    "float",
    "double",
    "bool",
)


@dataclass(frozen=True)
class Inputs:
    query: Query
    schema: Schema
    recoding: Recoding

    def feature(self, index: int) -> str:
        """NULL for a gap."""
        feature, let, cast = self.schema.features[index], self.query.let, self.query.dialect.cast
        if feature.kind == "category":
            return let(f"NULLIF({self._code(feature)}, {labels.UNSEEN})")
        value = self._value(feature, by_text=_is_yes_no(feature))
        value = let(f"{value} - {literal(feature.offset)}") if feature.offset else value
        rounded = cast(cast(value, "FLOAT"), "DOUBLE") if self.query.dialect.has_float32 else value
        sizes = [
            (f"ABS({value}) <= {_UNDERFLOW}", "0"),
            (f"ABS({value}) <= {literal(FLOAT32_MAX)}", rounded),
        ]
        return let(case(sizes))

    def is_unseen(self, index: int) -> str:
        feature = self.schema.features[index]
        return f"{self._code(feature)} = {labels.UNSEEN}" if feature.kind == "category" else FALSE

    def is_refused(self, conditions: Iterable[Condition]) -> str:
        """Scoring refuses an infinite value, and numbers where a condition expects words."""
        numbers = [(each, _is_yes_no(each)) for each in self.schema.features]
        numbers += [(each, True) for each in self.schema.inputs[len(numbers) :]]
        infinite = (
            f"ABS({self._value(each, by_text)}) > {literal(FLOAT32_MAX)}"
            for each, by_text in numbers
            if each.kind == "number"
        )
        worded = (
            self._tested(name)
            for condition in conditions
            for name, value in named_values(condition)
            if not labels.is_number(meaning(value))
        )
        coded = (
            f"({self._text(each.name)} IS NOT NULL AND {self._has_type(each.name, _NUMBERS)})"
            for each in dict.fromkeys(worded)
            if each.kind == "category"
        )
        return any_of([*infinite, *coded])

    def _has_type(self, name: str, beginnings: Iterable[str]) -> str:
        kind = self.query.dialect.type_name.format(self.query.column(name))
        kind = self.query.let(f"LOWER({kind})")
        return any_of(f"{kind} LIKE '{each}%'" for each in beginnings)

    def _missing(self, name: str) -> list[str]:
        return self.recoding.missing.get(name, [])

    def _text(self, name: str) -> str:
        """As `labels.key` has it, but for a decimal point and letters beyond ASCII."""
        query = self.query
        spaces = f"\t\n\r{SPACES}"
        cast = query.let(query.dialect.cast(query.column(name), "TEXT"))
        # A decimal is padded with zeros, which in text would make another code.
        is_padded = f"{self._has_type(name, _DECIMALS)} AND {cast} LIKE '%.%'"
        cast = case([(is_padded, f"REGEXP_REPLACE({cast}, '[.]?0*$', '')")], cast)
        even = (
            f"TRANSLATE({cast}, {query.text(spaces + INVISIBLE)}, {query.text(' ' * len(spaces))})"
        )
        text = query.let(f"LOWER(TRIM({even}))")
        codes = among(text, self._spellings(["", *self._missing(name)]))
        return query.let(case([(codes, "NULL")], text))

    def _spellings(self, texts: Iterable[str]) -> Iterator[str]:
        for given in texts:
            text = plain(labels.spelling(given)).translate(str.maketrans("\t\n\r", "   "))
            if text.isascii():
                zeros = ("", ".0", ".00", ".000", ".0000") if text.lstrip("-").isdigit() else ("",)
                yield from (self.query.text(text.lower() + each) for each in zeros)
                yield from (
                    [self.query.text(f"+{text}")] if labels.spelling(f"+{text}") == text else []
                )
                continue
            # What LOWER does to these letters depends on the database's locale.
            for own in (text, text.lower(), text.upper(), text.casefold(), text.title()):
                for form in (unicodedata.normalize("NFC", own), unicodedata.normalize("NFD", own)):
                    yield f"LOWER({self.query.text(form)})"

    def _aliases(self, name: str, level: str) -> list[str]:
        """With the numbers that had this label in training."""
        numbered = self.recoding.value_labels.get(name, {}).items()
        return [
            level,
            *(f"{n:.15g}" for n, text in numbered if labels.key(text) == labels.key(level)),
        ]

    def _code(self, feature: Feature) -> str:
        text = self._text(feature.name)
        levels = [
            (among(text, self._spellings(self._aliases(feature.name, level))), str(code))
            for code, level in enumerate(feature.levels)
        ]
        gaps = [
            a for code in self._missing(feature.name) for a in self._aliases(feature.name, code)
        ]
        # A column of doubles may hold NaN.
        gaps += ["nan"] * all(map(labels.is_number, feature.levels))
        is_gap = any_of([f"{text} IS NULL", among(text, self._spellings(gaps))])
        return self.query.let(case([(is_gap, "NULL"), *levels], str(labels.UNSEEN)))

    def _value(self, feature: Feature, by_text: bool) -> str:
        """A number or days, as a double. `by_text` suits yes and no, and gives a float32 its
        digits."""
        query, dialect, codes = self.query, self.query.dialect, self._missing(feature.name)
        if feature.kind == "time":
            seconds = dialect.cast(dialect.seconds.format(query.column(feature.name)), "DOUBLE")
            value = query.let(f"{seconds} / 86400")
            gaps = [_days(day) for code in codes for day in readings(code)]
            return query.let(case([(among(f"FLOOR({value})", map(literal, gaps)), "NULL")], value))
        if by_text or not all(map(labels.is_number, codes)):
            truths = [(query.text(word), literal(number)) for word, number in TRUTH.items()]
            text = self._text(feature.name)
            value = query.let(case(truths, dialect.cast(text, "DOUBLE"), of=text))
        else:
            value = query.let(dialect.cast(query.column(feature.name), "DOUBLE"))
        numbers = [float(code) for code in codes if labels.is_number(code)]
        is_code = among(value, map(literal, [*numbers, *np.array(numbers, np.float32).tolist()]))
        infinite = dialect.cast(query.text("inf"), "DOUBLE")
        is_number = f"(ABS({value}) <= {_FINITE} OR ABS({value}) = {infinite})"
        return query.let(case([(is_code, "NULL")] * bool(numbers) + [(is_number, value)]))

    def holds(self, condition: Condition) -> str:
        """NULL where a gap leaves it open."""
        if isinstance(condition, Combination):
            return (all_of if condition.needs_all else any_of)(map(self.holds, condition.parts))
        column = self._tested(condition.column)
        if isinstance(condition, Gap):
            own = (
                self._text(column.name) if column.kind == "category" else self._value(column, True)
            )
            return f"{own} IS {'' if condition.missing else 'NOT '}NULL"
        sign, other = {"==": "=", "!=": "<>"}.get(condition.sign, condition.sign), condition.other
        is_text = column.kind == "category" and sign in ("=", "<>")
        if isinstance(other, Name):
            sides = column, self._tested(other.column)
            ours, theirs = (self._text(e.name) if is_text else self._value(e, True) for e in sides)
            return f"{ours} {sign} {theirs}"
        if is_text and isinstance(other, str):
            return f"{'NOT ' * (sign == '<>')}({self.means(column.name, [other])})"
        if column.kind == "time":
            other = _days(parse_date(other) if isinstance(other, str) else other)
        wanted = float(meaning(other) if isinstance(other, str) else other)
        return f"{self._value(column, True)} {sign} {literal(wanted)}"

    def means(self, name: str, values: Iterable[str]) -> str:
        alike = [
            each
            for value in values
            for each in (
                *self._aliases(name, value),
                *(w for w in YES_NO if meaning(w) == meaning(value)),
            )
        ]
        return among(self._text(name), self._spellings(alike))

    def _tested(self, name: str) -> Feature:
        columns = self.schema.restrictions.columns
        alike = [each for each in columns if labels.key(each.name) == labels.key(name)]
        return next((each for each in alike if each.name == name), alike[0])


def _is_yes_no(feature: Feature) -> bool:
    return (feature.low, feature.high) == (0, 1)


def _days(moment: pd.Timestamp) -> float:
    return float(days(pd.Series([pd.Timestamp(moment)]))[0])
