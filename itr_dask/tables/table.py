"""An opened table: its columns are known, and its rows are not yet read."""

from collections.abc import Collection, Iterable, Sequence

import dask.dataframe as dd

from itr_dask.notices import Notice
from itr_dask.problems import InputError, suggestion
from itr_dask.tables.kinds import Kind
from itr_dask.tables.source import Selection, Source, unique
from itr_dask.tables.where import Condition


class Table:
    def __init__(self, source: Source, condition: Condition | None = None) -> None:
        self.kinds: dict[str, Kind] = source.kinds
        self.notices: list[Notice] = source.notices
        self._source = source
        self._condition = condition
        if condition:
            self._check(condition)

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

    def read(self, columns: Sequence[str], verbatim: Collection[str] = ()) -> dd.DataFrame:
        """The matching rows of `columns`, lazily and in order.

        Those of them in `verbatim` come as they were stored. The rows of each partition are the
        same whichever columns are read.
        """
        self.require(columns)
        return self._source.read(Selection(unique(columns), frozenset(verbatim), self._condition))

    def _check(self, condition: Condition) -> None:
        tested = unique(condition.columns())
        try:
            self.require(tested)
        except InputError as error:
            raise InputError(
                f"--where: {error} Text goes in quotes, as in site == 'north', "
                "and the test for a gap is: age is missing."
            ) from None
        condition.matches(self._source.empty(Selection(tested)))  # Mixed types fail here.
