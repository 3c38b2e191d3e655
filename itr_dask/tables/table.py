"""An opened table: its columns are known, and its rows are not yet read.

Dask is imported late here, since a pandas frame is scored without it.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar, cast

import pandas as pd

from itr_dask.notices import Notice
from itr_dask.problems import InputError, suggestion
from itr_dask.runtime.caching import cached_property
from itr_dask.tables.kinds import Kind
from itr_dask.tables.source import Selection, Source, unique
from itr_dask.tables.views import ValueLabels, View, viewed
from itr_dask.tables.where import Condition
from itr_dask.values.spaces import plain

if TYPE_CHECKING:
    import dask.dataframe as dd

T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    source: Source
    condition: Condition | None
    views: Mapping[str, View]
    notices: list[Notice] = field(default_factory=list)

    @staticmethod
    def of(source: Source, condition: Condition | None = None) -> "Table":
        views = {
            name: View(
                name,
                kind,
                labels=source.value_labels.get(name) if name in source.categories else None,
            )
            for name, kind in source.kinds.items()
        }
        return Table(source, condition, views, source.notices)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        return {name: view.kind for name, view in self.views.items()}

    def require(self, columns: Iterable[str]) -> None:
        """Refuse a column that is unknown or nested."""
        for name in columns:
            if name not in self.kinds:
                raise InputError(f"The data has no column '{name}'. {suggestion(name, self.kinds)}")
            if self.kinds[name] == "nested":
                raise InputError(
                    f"Column '{name}' is nested: it holds lists, records or the like. "
                    "Flatten it into columns of single values, or leave it out."
                )

    def own_name(self, name: str) -> str:
        """The one column that has this name but for letter case and padding; else the name."""
        alike = [own for own in self.views if plain(own).casefold() == plain(name).casefold()]
        return alike[0] if len(alike) == 1 else name

    def spelled_as(self, names: Iterable[str]) -> "Table":
        """With these names for the columns that have them in another letter case, or padded."""
        names = unique(names)
        renamed = {self.own_name(name): name for name in names if name not in self.views}
        renamed = {own: name for own, name in renamed.items() if own not in names}
        return replace(self, views={renamed.get(n, n): view for n, view in self.views.items()})

    def value_labels(self, name: str) -> ValueLabels | None:
        return self.source.value_labels.get(self.views[name].stored)

    def viewing(self, name: str, **changes: object) -> "Table":
        self.require([name])
        return replace(self, views={**self.views, name: replace(self.views[name], **changes)})  # type: ignore[arg-type]

    @property
    def tested(self) -> list[str]:
        """The columns that the condition reads."""
        return [
            self.own_name(name)
            for name in unique(self.condition.columns() if self.condition else ())
        ]

    def read(self, columns: Sequence[str], verbatim: Collection[str] = ()) -> "dd.DataFrame":
        """The matching rows of `columns`, lazily and in order.

        Those of them in `verbatim` come as they were stored. The rows of each partition are the
        same whichever columns are read.
        """
        from dask.dataframe.utils import clear_known_categories

        self.require(columns)
        views = {name: self.views[name] for name in columns}
        # Value labels are part of what was stored.
        views |= {
            n: View(v.stored, v.stored_kind, labels=v.labels)
            for n, v in views.items()
            if n in verbatim
        }
        tests = self.checked_tests()
        # Only the source can skip whole files, and it knows the stored names and values alone.
        early, late = (self.condition, None) if _are_plain(tests) else (None, self.condition)
        as_stored = frozenset(views[name].stored for name in verbatim if name in views)
        frame = self.source.read(Selection(_stored(views), as_stored, early))
        if not late and _are_plain(views):
            return frame
        # Read apart, since a tested column may also be wanted as it was stored.
        tested = [self.source.read(Selection(_stored(tests)))] if late else []
        empty = clear_known_categories(
            viewed(self.source.empty(Selection(_stored(views), as_stored)), views)
        )
        view = partial(_view, views=views, condition=late, tests=tests)
        options = {"enforce_metadata": False, "align_dataframes": False}
        return cast("dd.DataFrame", frame.map_partitions(view, *tested, meta=empty, **options))

    def read_here(self, columns: Sequence[str]) -> pd.DataFrame:
        """Of a table in memory that has no condition."""
        assert not self.condition
        self.require(columns)
        views = {name: self.views[name] for name in columns}
        stored = self.source.read_here(Selection(_stored(views)))
        return stored if _are_plain(views) else viewed(stored, views)

    def on_partitions(
        self, work: Callable[[pd.DataFrame], T], columns: Sequence[str], partitions: slice
    ) -> list[T]:
        if self.source.in_memory:
            return [work(self.read_here(columns))]
        import dask

        parts = self.read(columns).to_delayed()[partitions]
        return list(dask.compute(*map(dask.delayed(work), parts)))

    def checked_tests(self) -> dict[str, View]:
        """The view for each name in the condition."""
        if not self.condition:
            return {}
        try:
            self.require(self.tested)
        except InputError as error:
            raise InputError(
                f"--where: {error} Text goes in quotes, as in site == 'north', "
                "and the test for a gap is: age is missing."
            ) from None
        tests = {name: self.views[self.own_name(name)] for name in self.condition.columns()}
        empty = self.source.empty(Selection(_stored(tests)))
        try:
            self.condition.matches(viewed(empty, tests))  # Mixed types fail here.
        except InputError as error:
            # A date that is stored as text can also be matched as it is written.
            tests = {name: view.as_text() for name, view in tests.items()}
            try:
                self.condition.matches(viewed(empty, tests))
            except InputError:
                raise error from None
        return tests


def _stored(views: Mapping[str, View]) -> tuple[str, ...]:
    return unique(view.stored for view in views.values())


def _are_plain(views: Mapping[str, View]) -> bool:
    return all(view == View(name, view.stored_kind) for name, view in views.items())


def _view(
    stored: pd.DataFrame,
    tested: pd.DataFrame | None = None,
    *,
    views: Mapping[str, View],
    condition: Condition | None,
    tests: Mapping[str, View],
) -> pd.DataFrame:
    return viewed(stored[condition.matches(viewed(tested, tests))] if condition else stored, views)
