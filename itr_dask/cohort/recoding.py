"""Read a table's columns as the user, or the rule, means them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from itr_dask.cohort import labels
from itr_dask.cohort.schema import Feature
from itr_dask.options import DateOrder
from itr_dask.problems import InputError
from itr_dask.tables import Table, with_dates


@dataclass(frozen=True)
class Recoding:
    """Models store this."""

    missing: dict[str, list[str]] = field(default_factory=dict)
    categorical: list[str] = field(default_factory=list)
    date_orders: dict[str, DateOrder] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [*self.missing, *self.categorical]

    def within(self, table: Table) -> "Recoding":
        """For the columns that the table has, under the names that it has for them."""
        names = {name: own for name in self.columns if (own := table.own_name(name)) in table.kinds}
        missing = {names[name]: codes for name, codes in self.missing.items() if name in names}
        return Recoding(
            missing, [names[n] for n in self.categorical if n in names], self.date_orders
        )

    def updated(self, missing: Mapping[str, list[str]], categorical: Sequence[str]) -> "Recoding":
        both = list(dict.fromkeys([*self.categorical, *categorical]))
        return Recoding({**self.missing, **missing}, both, self.date_orders)


def recoded(
    table: Table,
    recoding: Recoding,
    order: DateOrder | None,
    known: Sequence[Feature],
    fresh: Iterable[str] = (),
) -> tuple[Table, Recoding]:
    """And what a rule must remember to do the same. `known` are the features of an existing rule,
    which settle how their columns are read. Any of the `fresh` columns may turn out to be dates."""
    for name, codes in recoding.missing.items():
        table = table.viewing(table.own_name(name), missing=tuple(codes))
    for name in map(table.own_name, recoding.categorical):
        table.require([name])
        if table.kinds[name] == "time":
            raise InputError(f"--categorical is for codes, but '{name}' holds dates. Leave it out.")
        table = table.viewing(
            name, categorical=True, labels=table.source.value_labels.get(table.views[name].stored)
        )
    for feature in known:
        table = _labelled_as_known(table, feature)
    kinds = {feature.name: feature.kind for feature in known}
    dates = [name for name in [*kinds, *fresh, *table.tested] if kinds.get(name, "time") == "time"]
    table, orders = with_dates(table, dates, order, recoding.date_orders)
    return table, Recoding(recoding.missing, recoding.categorical, recoding.date_orders | orders)


def _labelled_as_known(table: Table, feature: Feature) -> Table:
    """Whether every value has a label can differ from file to file, so the rule decides."""
    view = table.views.get(feature.name)
    if not view or not (texts := table.source.value_labels.get(view.stored)):
        return table
    by_label = any(labels.find(text, feature.levels) is not None for text in texts.values())
    return table.viewing(feature.name, labels=texts if by_label else None)
