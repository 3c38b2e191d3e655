"""How numbers, truth values, dates and gaps are written, and which way fits a whole column."""

import re
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Not "None", which is a fair name for an arm or a level.
MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", r"\N"]
)
# Microseconds reach the year 9999, which databases use for "no end date". Nanoseconds do not.
TIME_DTYPE = "datetime64[us]"
MINUS = "\N{MINUS SIGN}"
SPACERS = (
    " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
)

Spelling = Literal["integer", "plain", "point", "comma", "boolean", "time"]


def _number(mark: str, separators: str) -> str:
    whole = "0|[1-9][0-9]*"  # A leading zero marks a code.
    if separators:
        whole += f"|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+"
    digits = f"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return f"[-+{MINUS}]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"


_PATTERNS: dict[Spelling, str] = {
    "integer": f"[-+{MINUS}]?(?:0|[1-9][0-9]*)",
    "plain": _number(".", ""),
    "point": _number(".", "," + SPACERS),
    "comma": _number(",", "." + SPACERS),
    "boolean": "(?i:true|false)",
    "time": r"\d{4}-\d\d-\d\d"
    r"(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
}
_IMPLIED: dict[Spelling, set[Spelling]] = {
    "integer": {"plain", "point", "comma"},
    "plain": {"point"},
}
_NUMERIC = re.compile(f"{_PATTERNS['point']}|{_PATTERNS['comma']}")


@dataclass(frozen=True)
class Profile:
    """What is true of all values of a column. The profiles of blocks combine with `&`."""

    spellings: frozenset[Spelling]
    has_values: bool
    has_gaps: bool
    fits_int64: bool
    round_trips: bool  # As integers, with nothing for a gap.
    has_marks: bool  # Some value has a point or a comma.

    def __and__(self, other: "Profile") -> "Profile":
        return Profile(
            self.spellings & other.spellings,
            self.has_values or other.has_values,
            self.has_gaps or other.has_gaps,
            self.fits_int64 and other.fits_int64,
            self.round_trips and other.round_trips,
            self.has_marks or other.has_marks,
        )


def profile(written: pa.ChunkedArray) -> Profile:
    values = trimmed(written).drop_null()
    spellings: set[Spelling] = set()
    for spelling, pattern in _PATTERNS.items():
        # The first values rule most patterns out at little cost.
        if spelling not in spellings and _all(values[:20], pattern) and _all(values, pattern):
            spellings |= {spelling, *_IMPLIED.get(spelling, ())}
    if "time" in spellings and parse_times(values).isna().any():
        spellings.remove("time")
    fits = round_trips = False
    if "integer" in spellings:
        try:
            rewritten = parse_integers(values).cast(written.type)
        except pa.ArrowInvalid:
            pass
        else:
            fits = True
            round_trips = rewritten.equals(written.filter(pc.not_equal(written, "")))
    marks = {"point", "comma"} & spellings and "integer" not in spellings
    has_marks = bool(marks) and not (_all(values[:20], "[^.,]*") and _all(values, "[^.,]*"))
    gaps = len(values) < len(written)
    return Profile(frozenset(spellings), len(values) > 0, gaps, fits, round_trips, has_marks)


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def trimmed(written: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without padding, and null where missing."""
    values = pc.utf8_trim_whitespace(written)
    missing = pc.is_in(values, pa.array(sorted(MISSING), values.type))
    return pc.if_else(missing, None, values) if pc.any(missing).as_py() else values


def parse_integers(values: pa.ChunkedArray) -> pa.ChunkedArray:
    return _cast(pc.utf8_ltrim(values, "+"), pa.int64())


def parse_floats(values: pa.ChunkedArray, spelling: Spelling) -> pa.ChunkedArray:
    if spelling != "plain":
        separator = "." if spelling == "comma" else ","
        values = pc.replace_substring_regex(values, f"[{separator}{SPACERS}]", "")
        values = pc.replace_substring(values, ",", ".")
    return _cast(values, pa.float64())


def parse_times(values: pa.ChunkedArray) -> pd.Series:
    # Beyond microseconds, pandas would switch to a unit that cannot hold every year.
    text = pc.replace_substring_regex(values, r"(\.\d{6})\d+", r"\1")
    text = pc.replace_substring(text, "UTC", "Z").to_pandas()
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    return times.dt.tz_localize(None).astype(TIME_DTYPE)


def _cast(values: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray:
    try:
        return values.cast(wanted)
    except pa.ArrowInvalid:
        return pc.replace_substring(values, MINUS, "-").cast(wanted)


def _all(values: pa.ChunkedArray, pattern: str) -> bool:
    matches = pc.match_substring_regex(values, f"^(?:{pattern})$")
    return bool(pc.all(matches, min_count=0).as_py())
