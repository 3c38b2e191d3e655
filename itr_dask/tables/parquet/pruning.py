"""The lowest and highest value in each row group, by which a filter skips groups unread."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.parquet as pq

from itr_dask.tables.files import File
from itr_dask.tables.parquet.footers import leaf_names, open_parquet, plain
from itr_dask.tables.parquet.pieces import conform


def read_bounds(types: Mapping[str, pa.DataType], file: File) -> tuple[pa.Table, pa.Table]:
    """Lows and highs, with a row for each row group, and null where they are unknown."""
    with open_parquet(file) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
    lows, highs = {}, {}
    for name, wanted in types.items():
        if name in schema.names:
            stored = plain(schema.field(name).type)
            lows[name], highs[name] = _bounds(metadata, name, stored, wanted)
        else:
            key = pa.scalar(file.keys.get(name), pa.large_string())
            lows[name] = highs[name] = conform(pa.repeat(key, metadata.num_row_groups), wanted)
    return pa.table(lows), pa.table(highs)


def _bounds(
    metadata: pq.FileMetaData, name: str, stored: pa.DataType, wanted: pa.DataType
) -> tuple[pa.Array, pa.Array]:
    groups = range(metadata.num_row_groups)
    unknown = pa.nulls(len(groups), wanted)
    paths = leaf_names(metadata)
    if paths.count(name) != 1 or (stored != wanted and pa.types.is_large_string(wanted)):
        return unknown, unknown
    place = paths.index(name)
    found = [metadata.row_group(group).column(place).statistics for group in groups]
    found = [one if one and one.has_min_max else None for one in found]
    try:
        lows = pa.array([one.min if one else None for one in found], stored)
        highs = pa.array([one.max if one else None for one in found], stored)
        return conform(lows, wanted), conform(highs, wanted)
    except (pa.ArrowException, ValueError, OverflowError):  # Then every row is read and tested.
        return unknown, unknown
