"""Parquet files as a source."""

from collections.abc import Mapping
from functools import partial
from itertools import compress

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
from dask.dataframe.utils import clear_known_categories

from itr_dask.problems import InputError
from itr_dask.tables.columns import Column, TypedColumn, to_frame
from itr_dask.tables.delta import Snapshot
from itr_dask.tables.files import File
from itr_dask.tables.parquet.footers import plain, read_footer
from itr_dask.tables.parquet.pieces import RowGroup, pack, read_groups, spans
from itr_dask.tables.parquet.pruning import read_bounds
from itr_dask.tables.parquet.schema import unify
from itr_dask.tables.source import Selection, Source
from itr_dask.tables.tasks import each, lazy_frame
from itr_dask.tables.text.columns import key_column

FEW_FILES = 32


class ParquetSource(Source):
    def __init__(self, files: list[File]) -> None:
        self._files = files
        self._footers = each(read_footer, files, small=len(files) <= FEW_FILES)
        stored, self.notices = unify(files, self._footers)
        self._columns: dict[str, Column] = dict(stored)
        self._types = {name: column.type for name, column in stored.items()}
        for key in files[0].keys:
            if key not in stored:
                self._columns[key] = key_column([file.keys[key] for file in files])
                self._types[key] = pa.large_string()
        self.kinds = {name: column.kind for name, column in self._columns.items()}

    @staticmethod
    def of_snapshot(snapshot: Snapshot, name: str) -> "ParquetSource":
        """The table's schema names the columns, and gives the types of those that no file has."""
        if not snapshot.files:
            raise InputError(
                f"The Delta table '{name}' has no rows. Check that it is the right one."
            )
        source, keys = ParquetSource(snapshot.files), snapshot.files[0].keys
        for field in snapshot.schema:
            if field.name in keys or field.name not in source._columns:
                gaps = [file.keys.get(field.name) is None for file in snapshot.files]
                column = TypedColumn(plain(field.type), any(gaps), all_missing=all(gaps))
                source._columns[field.name], source._types[field.name] = column, column.type
        source.kinds = {name: source._columns[name].kind for name in snapshot.schema.names}
        # A column that was added later is meant to be missing in the older files.
        source.notices = [each for each in source.notices if each.code != "column-absent"]
        source.delta_version = snapshot.version
        return source

    def empty(self, selection: Selection) -> pd.DataFrame:
        table = pa.table({name: pa.nulls(0, self._types[name]) for name in selection.needed})
        return to_frame(table, self._columns, selection)

    def read(self, selection: Selection) -> dd.DataFrame:
        types = {name: self._types[name] for name in selection.needed}
        columns = {name: self._columns[name] for name in selection.needed}
        readers = [
            partial(_read_partition, groups, types, columns, selection)
            for groups in pack(self._row_groups(selection))
        ]
        return lazy_frame(readers, clear_known_categories(self.empty(selection)))

    def _row_groups(self, selection: Selection) -> list[RowGroup]:
        groups = [
            spans(RowGroup(file, number, size), footer.group_rows[number])
            for file, footer in zip(self._files, self._footers, strict=True)
            for number, size in enumerate(footer.group_bytes)
        ]
        if selection.condition:
            types = {name: self._types[name] for name in selection.tested}
            bounds = each(partial(read_bounds, types), self._files, len(self._files) <= FEW_FILES)
            lows, highs = (
                to_frame(pa.concat_tables(side), self._columns, Selection(selection.tested))
                for side in zip(*bounds, strict=True)
            )
            groups = list(compress(groups, selection.condition.may_match(lows, highs)))
        return [span for group in groups for span in group if span.size]


def _read_partition(
    groups: list[RowGroup],
    types: Mapping[str, pa.DataType],
    columns: Mapping[str, Column],
    selection: Selection,
) -> pd.DataFrame:
    return to_frame(read_groups(groups, types), columns, selection)
