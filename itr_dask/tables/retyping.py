"""Text columns that turn out to hold dates or numbers. It takes a pass over them to be sure."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import add, and_
from typing import Any, Protocol, TypeVar, runtime_checkable

import pandas as pd

from itr_dask.notices import Notice
from itr_dask.options import DateOrder
from itr_dask.problems import InputError, quoted
from itr_dask.tables.source import Selection, Source
from itr_dask.tables.table import Table
from itr_dask.tables.text.columns import TextColumn
from itr_dask.tables.views import View
from itr_dask.values.dates import FIRST_SHORT_YEAR, DateEvidence, read_dates
from itr_dask.values.spelling import Profile, profile

T = TypeVar("T")


@runtime_checkable
class _ReadsTogether(Protocol):
    """A text file, in which one column can show how the others write their numbers."""

    format_notices: list[Notice]

    def beside_numbers(self, profiles: dict[str, Profile]) -> tuple[Any, dict[str, TextColumn]]: ...


def with_numbers(table: Table, columns: Iterable[str]) -> Table:
    """For columns that may have been text only because of their codes for missing."""
    views = {name: table.views[name] for name in plain_texts(table, columns)}
    found = _survey(
        _as_stored(table, views),
        list(views),
        lambda column: profile(views[str(column.name)].without_words(column.drop_duplicates())),
        lambda each: TextColumn(each).kind == "number",
        and_,
    )
    profiles = {views[name].stored: each for name, each in found.items()}
    if profiles and isinstance(table.source, _ReadsTogether):
        # They may show the file's decimal mark, which settles how other columns are read too.
        source, numbers = table.source.beside_numbers(profiles)
        others = [each for each in table.notices if each not in table.source.format_notices]
        table = replace(table, source=source, notices=[*others, *source.format_notices])
    else:
        numbers = {n: TextColumn(each) for n, each in profiles.items() if "plain" in each.spellings}
    for name in found:
        table = table.viewing(name, numbers=numbers.get(views[name].stored))
    return table


def with_written_codes(table: Table, columns: Iterable[str]) -> Table:
    """Read as numbers, codes such as 250.1 and 250.10 in a text file would become one."""
    for name in columns:
        table = _reread(table, name, table.source.as_written)
    return table


def with_stored_numbers(table: Table, columns: Iterable[str]) -> Table:
    """For rules that learned from dates as numbers, which is how XPT files were once read."""
    for name in columns:
        table = _reread(table, name, table.source.as_numbers)
    return table


def _reread(table: Table, name: str, retyped: Callable[[str], Source]) -> Table:
    stored = table.views[name].stored
    if (source := retyped(stored)) is table.source:
        return table
    return replace(table, source=source).viewing(name, stored_kind=source.kinds[stored])


def never_matched(table: Table, columns: Iterable[str]) -> list[str]:
    """Those in which no row has any of the codes for missing."""
    views = {name: table.views[name] for name in columns}

    def matches(column: pd.Series) -> int:
        return views[str(column.name)].count_codes(column)

    return list(_survey(_as_stored(table, views), list(views), matches, lambda count: not count))


def _as_stored(table: Table, views: Mapping[str, View]) -> Table:
    return replace(table, views={n: View(v.stored, v.stored_kind) for n, v in views.items()})


def plain_texts(table: Table, columns: Iterable[str]) -> list[str]:
    """A categorical is the user's word that its values are labels."""
    views = {name: table.views[name] for name in columns if name in table.views}
    views = {
        name: view
        for name, view in views.items()
        if view.kind == "text" and not (view.labels or view.categorical)
    }
    empty = table.source.empty(Selection(tuple(view.stored for view in views.values())))
    return [name for name, view in views.items() if empty[view.stored].dtype != "category"]


def with_dates(
    table: Table, texts: list[str], given: DateOrder | None, remembered: Mapping[str, DateOrder]
) -> tuple[Table, dict[str, DateOrder]]:
    """And the order of each column in which it matters. A column's own values decide; then the
    order `given`, the one `remembered` from training, and last the other columns."""
    found = _survey(table, texts, DateEvidence.of, lambda each: each.look_like_dates)
    told = {order for each in found.values() if len(each.orders) == 1 for order in each.orders}
    orders: dict[str, DateOrder] = {}
    notices = list(table.notices)
    for name, each in found.items():
        if each.has_values and each.orders:
            if each.order_matters:
                orders[name] = _order(name, each, given, remembered.get(name), told)
            table = table.viewing(name, date_order=orders.get(name, "day-first"))
        if doubt := _doubt(name, each, table.views[name].date_order, remembered.get(name)):
            notices.append(Notice("date-format", doubt, [name]))
    return replace(table, notices=notices), orders


def _order(
    name: str,
    found: DateEvidence,
    given: DateOrder | None,
    remembered: DateOrder | None,
    told: set[DateOrder],
) -> DateOrder:
    if given and given not in found.orders:
        raise InputError(
            f"--date-order is {given}, but '{name}' has values that are no dates in that order. "
            "Leave the option out."
        )
    for possible in (found.orders, {given}, {remembered}, told):
        if len(possible) == 1 and (order := next(iter(possible))):
            return order
    raise InputError(
        f"The dates in '{name}' can be read in two ways, as 01/02/2024 can. Give --date-order "
        "day-first or month-first. If they are not dates, name the column in --categorical."
    )


def _doubt(
    name: str, found: DateEvidence, order: DateOrder | None, remembered: DateOrder | None
) -> str | None:
    if order is None:
        unread = f"'{name}' is read as text, since no one order of day and month fits every value."
        return unread if found.has_values else None
    if found.short_year:
        day = read_dates(pd.Series([found.short_year]), order)[0].date()
        return (
            f"In '{name}', {quoted([found.short_year])} is read as {day}: a year of two digits is "
            f"taken to come last, and to lie from {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}."
        )
    changed = remembered and remembered not in found.orders
    return (
        f"The dates in '{name}' are {order} here, but were {remembered} in training."
        if changed
        else None
    )


def _survey(
    table: Table,
    columns: list[str],
    look: Callable[[pd.Series], T],
    fits: Callable[[T], bool],
    combine: Callable[[T, T], T] = add,
) -> dict[str, T]:
    """For the columns that fit: the sum of `look` over all rows, filtered-out ones too."""
    unfiltered, found = replace(table, condition=None), {}
    # The first partition rules most columns out.
    for partitions in (slice(1), slice(None)):
        if not columns:
            break
        by_part = unfiltered.on_partitions(partial(_by_column, look), columns, partitions)
        found = {name: reduce(combine, (each[name] for each in by_part)) for name in columns}
        columns = [name for name in columns if fits(found[name])]
    return {name: found[name] for name in columns}


def _by_column(look: Callable[[pd.Series], T], frame: pd.DataFrame) -> dict[str, T]:
    return {name: look(frame[name]) for name in frame.columns}
