"""Read a table's columns as the user, or the rule, means them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from itr_dask.notices import Notice
from itr_dask.options import DateOrder
from itr_dask.policy import Feature
from itr_dask.problems import InputError, quoted
from itr_dask.tables.retyping import (
    never_matched,
    plain_texts,
    with_dates,
    with_numbers,
    with_stored_numbers,
    with_written_codes,
)
from itr_dask.tables.table import Table
from itr_dask.values import labels
from itr_dask.values.spelling import looks_numeric


@dataclass(frozen=True)
class Recoding:
    """Models store this."""

    missing: dict[str, list[str]] = field(default_factory=dict)
    categorical: list[str] = field(default_factory=list)
    date_orders: dict[str, DateOrder] = field(default_factory=dict)
    # For the columns that were read by the labels of their numbers.
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [*self.missing, *self.categorical]

    def within(self, table: Table) -> "Recoding":
        """For the columns that the table has, under the names that it has for them."""
        names = {name: own for name in self.columns if (own := table.own_name(name)) in table.kinds}
        missing = {names[name]: codes for name, codes in self.missing.items() if name in names}
        return replace(
            self, missing=missing, categorical=[names[n] for n in self.categorical if n in names]
        )

    def updated(self, missing: Mapping[str, list[str]], categorical: Sequence[str]) -> "Recoding":
        both = list(dict.fromkeys([*self.categorical, *categorical]))
        return replace(self, missing={**self.missing, **missing}, categorical=both)


def recoded(
    table: Table,
    recoding: Recoding,
    order: DateOrder | None,
    known: Sequence[Feature],
    fresh: Iterable[str] = (),
) -> tuple[Table, Recoding]:
    """And what a rule must remember to do the same. `known` are the features of an existing rule,
    which settle how their columns are read. Any of the `fresh` columns may turn out to be dates."""
    undated = [each.name for each in known if each.kind != "time" and each.name in table.kinds]
    table = with_stored_numbers(table, undated)
    for name, codes in recoding.missing.items():
        table = _with_missing(table, table.own_name(name), codes)
    # Levels such as V10 or 250.10 would not come out of a column of numbers.
    odd = {each.name: [level for level in each.levels if not _is_plain(level)] for each in known}
    written = [
        n for n, levels in odd.items() if n in table.kinds and any(map(looks_numeric, levels))
    ]
    categorical = list(map(table.own_name, recoding.categorical))
    table.require(categorical)
    new = [name for name in categorical if name not in odd]
    table = with_written_codes(table, [*written, *new])
    for name in categorical:
        if table.kinds[name] == "time":
            raise InputError(f"--categorical is for codes, but '{name}' holds dates. Leave it out.")
        table = table.viewing(name, categorical=True, labels=table.value_labels(name))
    kinds = {each.name: each.kind for each in known if each.name in table.kinds}
    for feature in known:
        if feature.name in kinds:
            table = _labelled_as_known(table, feature, recoding.value_labels.get(feature.name))
    coded = map(table.own_name, recoding.missing)
    table = with_numbers(table, [name for name in coded if not odd.get(name)])
    dates = [name for name, kind in kinds.items() if kind == "time" and table.kinds[name] == "text"]
    dates += plain_texts(table, [name for name in [*fresh, *table.tested] if name not in kinds])
    table, orders = with_dates(table, dates, order, recoding.date_orders)
    texts = {
        name: {float(k): v for k, v in view.labels.items()}
        for name, view in table.views.items()
        if view.labels
    }
    return table, replace(recoding, date_orders=recoding.date_orders | orders, value_labels=texts)


def unmatched_codes(table: Table, recoding: Recoding) -> list[Notice]:
    """`table` is recoded already. A mistyped code would leave the true one as a value."""
    codes = {table.own_name(name): own for name, own in recoding.missing.items()}
    message = "No row of '{}' has {}, given in --missing. Check how the data spells that code."
    return [
        Notice("unmatched-code", message.format(name, quoted(codes[name])), [name])
        for name in never_matched(table, codes)
    ]


def _is_plain(level: str) -> bool:
    return labels.is_number(level) and labels.spelling(float(level)) == level


def _with_missing(table: Table, name: str, codes: list[str]) -> Table:
    """A number can be named by its label, even where the column stays one of numbers."""
    table.require([name])
    texts = table.value_labels(name) or {}
    by_label = [str(code) for code, text in texts.items() if labels.find(text, codes) is not None]
    return table.viewing(name, missing=(*codes, *by_label))


def _labelled_as_known(
    table: Table, feature: Feature, trained: Mapping[float, str] | None
) -> Table:
    """Files differ in which numbers they give labels, so the rule decides. `trained` are the labels
    that it was trained with, which serve for a file of bare numbers."""
    if table.views[feature.name].stored_kind != "number":
        return table
    by_label = trained or not all(map(labels.is_number, feature.levels))
    return table.viewing(
        feature.name, labels=(table.value_labels(feature.name) or trained) if by_label else None
    )
