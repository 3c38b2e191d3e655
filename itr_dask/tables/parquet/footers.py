"""What the footer of a Parquet file says, without reading any rows."""

import base64
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from itr_dask.problems import InputError
from itr_dask.tables.files import File
from itr_dask.tables.kinds import require_unique

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_STREAM_BYTES = 2**22


@dataclass(frozen=True)
class Footer:
    fields: dict[str, pa.DataType]
    categorical: frozenset[str]
    with_gaps: frozenset[str]  # Columns that have, or may have, a null.
    all_null: frozenset[str]
    group_rows: list[int]
    group_bytes: list[int]  # An estimate, once in memory.


@contextmanager
def open_parquet(file: File, streaming: bool = False) -> Iterator[pq.ParquetFile]:
    local = isinstance(file.system, LocalFileSystem)
    try:
        with pa.OSFile(file.path) if local else file.open() as stream:
            yield pq.ParquetFile(
                stream,
                pre_buffer=not (local or streaming),
                buffer_size=_STREAM_BYTES if streaming else 0,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # In nanoseconds, Spark's 9999 would wrap round.
            )
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        if isinstance(error, OSError) and (error.errno or type(error) is not OSError):
            raise  # The storage failed, not the file.
        raise InputError(
            f"'{file.name}' is damaged or is not Parquet ({str(error).strip().splitlines()[0]}). "
            "Write it again, or remove it."
        ) from None


def read_footer(file: File) -> Footer:
    with open_parquet(file) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
    require_unique(schema.names, f"'{file.name}'")
    fields = {f.name: plain(f.type) for f in schema if not _UNNAMED_INDEX.fullmatch(f.name)}
    widths = [_width(fields.get(name)) for name in leaf_names(metadata)]
    nulls: Counter[str] = Counter()
    uncounted = set()
    group_rows, group_bytes = [], []
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        size = 0
        for place, width in enumerate(widths if group.num_rows else []):
            chunk = group.column(place)
            size += max(chunk.total_uncompressed_size, width * group.num_rows)
            if (statistics := chunk.statistics) and statistics.has_null_count:
                nulls[chunk.path_in_schema] += statistics.null_count
            else:
                uncounted.add(chunk.path_in_schema)
        group_rows.append(group.num_rows)
        group_bytes.append(size)
    all_null = {
        name
        for name, stored in fields.items()
        if 0 < nulls[name] == metadata.num_rows or pa.types.is_null(stored)
    }
    with_gaps = frozenset(uncounted | set(+nulls))
    categorical = _declared_categorical(metadata)
    return Footer(fields, categorical, with_gaps, frozenset(all_null), group_rows, group_bytes)


def plain(stored: pa.DataType) -> pa.DataType:
    """The type of the values, however they are encoded."""
    if pa.types.is_dictionary(stored):
        return plain(stored.value_type)
    # pandas registers its extension types on first use, so only some processes know them.
    if isinstance(stored, pa.BaseExtensionType) and (
        stored.extension_name.startswith("pandas.") or pa.types.is_nested(stored.storage_type)
    ):
        return stored.storage_type
    if pa.types.is_string(stored) or pa.types.is_string_view(stored):
        return pa.large_string()
    return stored


def _declared_categorical(metadata: pq.FileMetaData) -> frozenset[str]:
    """PyArrow gives a dictionary of numbers back as numbers, so ask the schema that was written."""
    written = (metadata.metadata or {}).get(b"ARROW:schema")
    if not written:
        return frozenset()
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))
    return frozenset(field.name for field in schema if pa.types.is_dictionary(field.type))


def leaf_names(metadata: pq.FileMetaData) -> list[str]:
    return [metadata.schema.column(place).path for place in range(metadata.num_columns)]


def _width(stored: pa.DataType | None) -> int:
    return stored.bit_width // 8 if stored and pa.types.is_primitive(stored) else 24
