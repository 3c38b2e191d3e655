"""Dates that are stored as text: which order of day and month fits a column, and reading them."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from itr_dask.options import DateOrder
from itr_dask.problems import InputError
from itr_dask.values.spelling import TIME_DTYPE, parse_times

ORDERS: frozenset[DateOrder] = frozenset(get_args(DateOrder))
# A year of two digits is read as this one or one of the 99 after it.
FIRST_SHORT_YEAR = 1940
_YEAR, _MONTH = r"(?:\d{4}|\d\d)", "[A-Za-z]{3,9}"
# With points and a short year, every part needs two digits: 1.2.10 is a version or a code.
_DAY = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]{_YEAR}|\d\d?\.\d\d?\.\d{{4}}|\d\d\.\d\d\.\d\d"
    rf"|\d\d?[-/ ]?{_MONTH}[-/ ]?{_YEAR}|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_PARTS = (
    rf"^(?P<day>{_DAY})(?:(?:[T:]|,? +)(?P<clock>{_CLOCK}) ?(?P<half>[AaPp][Mm])?"
    r" ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?$"
)


@dataclass(frozen=True)
class DateEvidence:
    """What holds for all values of a column. That of two partitions adds up."""

    has_values: bool
    # Whether every value is written like a date, and the orders in which every one is a date.
    look_like_dates: bool
    orders: frozenset[DateOrder]
    order_matters: bool = False
    # An example of a date whose year has two digits.
    short_year: str | None = None

    @staticmethod
    def of(column: pd.Series) -> "DateEvidence":
        # The first values nearly always show that a column holds no dates.
        for values in (column.dropna().head(20), column):
            if (parts := _parts(pd.Series(values.dropna().unique()))) is None:
                return DateEvidence(True, False, frozenset())
        assert parts is not None
        read = {order: _moments(parts, order) for order in ORDERS}
        given = parts["day"].notna()
        orders = frozenset(order for order in ORDERS if read[order][given].notna().all())
        matters = not read["day-first"].equals(read["month-first"])
        short = parts["day"][given & ~parts["day"].str.contains(r"\d{4}")]
        return DateEvidence(bool(given.any()), True, orders, matters, next(iter(short), None))

    def __add__(self, other: "DateEvidence") -> "DateEvidence":
        return DateEvidence(
            self.has_values or other.has_values,
            self.look_like_dates and other.look_like_dates,
            self.orders & other.orders,
            self.order_matters or other.order_matters,
            self.short_year or other.short_year,
        )


def read_dates(column: pd.Series, order: DateOrder) -> pd.Series:
    if (parts := _parts(column)) is None:
        raise InputError(f"Column '{column.name}' changed while its dates were being read.")
    return _moments(parts, order).set_axis(column.index)


def readings(text: str) -> list[pd.Timestamp]:
    """The days that one value may mean."""
    parts = _parts(pd.Series([text]))
    days = [] if parts is None else [_moments(parts, order)[0] for order in ORDERS]
    return [day.normalize() for day in days if day is not pd.NaT]


def _parts(column: pd.Series) -> pd.DataFrame | None:
    """None unless every value that is not blank is written like a date."""
    text = pc.utf8_trim_whitespace(pa.array(column.astype("str"), pa.large_string()))
    text = pc.if_else(pc.equal(text, ""), None, text)
    parts = pc.extract_regex(text, _PARTS)
    if parts.null_count > text.null_count:
        return None
    return pa.table(parts.flatten(), [each.name for each in parts.type]).to_pandas()


def _moments(parts: pd.DataFrame, order: DateOrder) -> pd.Series:
    """NaT for a date that does not exist in this order."""
    if parts["day"].isna().all():
        return pd.Series(np.full(len(parts), np.datetime64("NaT"), TIME_DTYPE))
    codes, days = pd.factorize(parts["day"])
    iso = pd.Series(list(map(partial(_iso_day, order), days)), dtype="str").reindex(codes)
    clock = parts["clock"].replace("", "00:00").str.replace(r"^(\d):", r"0\1:", regex=True)
    moments = parse_times(pa.chunked_array([pa.array(iso.array + "T" + clock + parts["zone"])]))
    half, is_twelve = parts["half"].str.lower(), clock.str.startswith("12")
    hours = 12 * ((half == "pm") & (clock < "12")) - 12 * ((half == "am") & is_twelve)
    return (moments + pd.to_timedelta(hours, "h")).astype(TIME_DTYPE)


def _iso_day(order: DateOrder, text: str) -> str | None:
    first, second, third = re.findall(r"\d+|[A-Za-z]+", text)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and order == "month-first"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) == 2:
        year = str(FIRST_SHORT_YEAR + (int(year) - FIRST_SHORT_YEAR) % 100)
    for form, name in (
        ("%m", month),
        ("%b", month),
        ("%B", month),
        ("%b", month.title().replace("Sept", "Sep")),
    ):
        try:
            return datetime.strptime(f"{year} {name} {day}", f"%Y {form} %d").date().isoformat()
        except ValueError:
            continue
    return None
