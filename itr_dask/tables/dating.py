"""Find the text columns that hold dates, and settle the order of day and month in each."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import dask
import pandas as pd

from itr_dask.notices import Notice
from itr_dask.options import DateOrder
from itr_dask.problems import InputError, quoted
from itr_dask.tables.dates import FIRST_SHORT_YEAR, DateEvidence
from itr_dask.tables.table import Table


def with_dates(
    table: Table,
    columns: Iterable[str],
    given: DateOrder | None,
    remembered: Mapping[str, DateOrder],
) -> tuple[Table, dict[str, DateOrder]]:
    """And the order of each column in which it matters. A column's own values decide; then the
    order `given`, the other columns, and last the one `remembered` from training."""
    views = ((name, table.views[name]) for name in dict.fromkeys(columns) if name in table.views)
    texts = [
        name
        for name, view in views
        if view.kind == "text" and not (view.labels or view.categorical)
    ]
    found = _evidence(table, texts)
    dated = {name: each for name, each in found.items() if each.has_values and each.orders}
    told = {order for each in dated.values() if len(each.orders) == 1 for order in each.orders}
    orders: dict[str, DateOrder] = {}
    for name, each in dated.items():
        if each.order_matters:
            orders[name] = _order(name, each, given, told, remembered.get(name))
        table = table.viewing(name, date_order=orders.get(name, "day-first"))
    short = [name for name, each in dated.items() if each.has_short_years]
    broken = [name for name, each in found.items() if each.has_values and not each.orders]
    doubts = {
        f"Years of two digits are read as {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}": short,
        "Read as text, since no one order of day and month makes every value a date": broken,
    }
    notices = [
        Notice("date-format", f"{what}: {quoted(names)}.", names)
        for what, names in doubts.items()
        if names
    ]
    return replace(table, notices=[*table.notices, *notices]), orders


def _order(
    name: str,
    found: DateEvidence,
    given: DateOrder | None,
    told: set[DateOrder],
    remembered: DateOrder | None,
) -> DateOrder:
    if given and given not in found.orders:
        raise InputError(
            f"--date-order is {given}, but '{name}' has values that are no dates in that order. "
            "Leave the option out."
        )
    for possible in (found.orders, {given}, told, {remembered}):
        if len(possible) == 1 and (order := next(iter(possible))):
            return order
    raise InputError(
        f"The dates in '{name}' can be read in two ways, as 01/02/2024 can. Give --date-order "
        "day-first or month-first. If they are not dates, name the column in --categorical."
    )


def _evidence(table: Table, texts: list[str]) -> dict[str, DateEvidence]:
    """For the columns that look like dates. Rows that are filtered out tell the order too."""
    unfiltered, found = replace(table, condition=None), {}
    scheduler = {"scheduler": "sync"} if table.source.in_memory else {}
    # The first partition rules most columns out.
    for partitions in (slice(1), slice(None)):
        if not texts:
            break
        parts = unfiltered.read(texts).to_delayed()[partitions]
        by_part = dask.compute(*map(dask.delayed(_in_partition), parts), **scheduler)
        found = {
            name: sum((each[name] for each in by_part[1:]), by_part[0][name]) for name in texts
        }
        texts = [name for name in texts if found[name].look_like_dates]
    return {name: found[name] for name in texts}


def _in_partition(frame: pd.DataFrame) -> dict[str, DateEvidence]:
    return {name: DateEvidence.of(frame[name]) for name in frame.columns}
