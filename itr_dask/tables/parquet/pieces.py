"""Row groups: how they are packed into partitions, and read."""

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from itr_dask.problems import InputError
from itr_dask.tables.files import File
from itr_dask.tables.parquet.footers import open_parquet

PARTITION_BYTES = 64 * 2**20
# A larger row group is read in spans of half this size. Parquet has no way to the middle of a
# group, so each span decodes the rows before it again: too high a price for groups that fit.
LARGEST_GROUP_BYTES = 256 * 2**20
_BATCH_ROWS = 2**16
# Up to this many files each get their own partitions, so that workers can share a small table.
SEPARATE_FILES = 64


class RowGroup(NamedTuple):
    file: File
    number: int
    size: int
    # If it is only a span of the group's rows.
    rows: range | None = None


def spans(group: RowGroup, rows: int) -> list[RowGroup]:
    if group.size <= LARGEST_GROUP_BYTES:
        return [group]
    count = min(-(-2 * group.size // LARGEST_GROUP_BYTES), rows)
    edges = [rows * index // count for index in range(count + 1)]
    return [group._replace(size=group.size // count, rows=range(*e)) for e in pairwise(edges)]


def pack(groups: Sequence[RowGroup]) -> list[list[RowGroup]]:
    """Consecutive row groups, in partitions of bounded size."""
    most_files = -(-len({group.file.path for group in groups}) // SEPARATE_FILES)
    partitions: list[list[RowGroup]] = []
    size, paths = 0, set[str]()
    for group in groups:
        size += group.size
        paths.add(group.file.path)
        if not partitions or size > PARTITION_BYTES or len(paths) > most_files or group.rows:
            partitions.append([])
            size, paths = group.size, {group.file.path}
        partitions[-1].append(group)
    return partitions


def read_groups(groups: Sequence[RowGroup], types: Mapping[str, pa.DataType]) -> pa.Table:
    tables = []
    for (file, rows), alike in groupby(groups, key=lambda group: (group.file, group.rows)):
        numbers = [group.number for group in alike]
        with open_parquet(file, streaming=rows is not None) as parquet:
            present = set(parquet.schema_arrow.names)
            names = [name for name in types if name in present]
            if rows is None:
                table = parquet.read_row_groups(numbers, columns=names, use_threads=False)
            else:
                table = _read_span(parquet, numbers[0], rows, names)
        arrays = {name: _column(table, name, wanted, file) for name, wanted in types.items()}
        tables.append(pa.table(arrays) if arrays else table)
    if not types:  # Concatenation forgets the length of tables that have no columns.
        return pa.table({"rows": pa.nulls(sum(table.num_rows for table in tables))})
    return pa.concat_tables(tables)


def _read_span(parquet: pq.ParquetFile, group: int, rows: range, names: list[str]) -> pa.Table:
    """A column at a time: some writers make one page of a whole column, which is decoded whole."""
    columns = {}
    for name in names:
        start, pieces = 0, []
        for batch in parquet.iter_batches(_BATCH_ROWS, [group], [name], use_threads=False):
            if start + len(batch) > rows.start:
                pieces.append(batch[name][max(rows.start - start, 0) : rows.stop - start])
            if (start := start + len(batch)) >= rows.stop:
                break
        columns[name] = pa.chunked_array(pieces)
    return pa.table(columns or {"": pa.nulls(len(rows))})


def conform(values: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray:
    if values.type == wanted:
        return values
    if values.null_count == len(values):
        return pa.nulls(len(values), wanted)
    if pa.types.is_floating(values.type):  # Or NaN would become the text "nan".
        values = pc.if_else(pc.is_nan(values), None, values)
    return values.cast(wanted, safe=not pa.types.is_timestamp(wanted))


def _column(table: pa.Table, name: str, wanted: pa.DataType, file: File) -> pa.ChunkedArray:
    if table.schema.get_field_index(name) < 0:
        values = pa.repeat(pa.scalar(file.keys.get(name), pa.large_string()), table.num_rows)
    else:
        values = table[name]
    try:
        return conform(values, wanted)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"Column '{name}' of '{file.name}' does not fit {wanted}, the type that the other "
            f"files need ({error}). Write it with one type in every file."
        ) from None
