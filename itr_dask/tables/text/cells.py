"""A block of text as a table of strings."""

import io
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from itr_dask.problems import InputError
from itr_dask.tables.text.blocks import Block
from itr_dask.tables.text.layout import Layout
from itr_dask.tables.text.rows import BrokenQuoteError, split_rows
from itr_dask.tables.text.streams import decode

_BATCH_ROWS = 10_000


def read_cells(content: bytes, block: Block) -> list[pa.ChunkedArray]:
    """A column of strings for each field."""
    content = content.removesuffix(b"\x1a")  # DOS programs end a file with Ctrl-Z.
    if not content.isascii():
        content = decode(content)[0].encode()
    if b"\0" in content:
        raise InputError(f"'{block.file.name}' is damaged: it holds zero bytes. Export it again.")
    table = _parse_regular(content, block.layout)
    if table is None:
        table = _parse_irregular(content.decode(), block)
    if block.layout.padded and block.layout.delimiter != " ":
        return [pc.utf8_trim_whitespace(column) for column in table.columns]
    return list(table.columns)


def named(cells: list[pa.ChunkedArray], block: Block) -> pa.Table:
    columns = {name: column for name, column in zip(block.layout.names, cells, strict=True) if name}
    keys = {
        key: pa.repeat(pa.scalar(value or None, pa.string()), len(cells[0]))
        for key, value in block.file.keys.items()
        if key not in columns
    }
    return pa.table(columns | keys)


def _schema(layout: Layout) -> pa.Schema:
    return pa.schema({str(place): pa.string() for place in range(len(layout.names))})


def _parse_regular(content: bytes, layout: Layout) -> pa.Table | None:
    """The fast way. None if the rows need a closer look."""
    quoted = b'"' in content
    if quoted and layout.padded and layout.delimiter != " ":
        return None
    schema = _schema(layout)
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=2**23),
            csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=quoted),
            csv.ConvertOptions(column_types=schema, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # PyArrow lets a quote that is never closed swallow the rows after it.
    if quoted and table.num_rows != _line_count(content):
        return None
    return _without_blank_rows(table)


def _line_count(content: bytes) -> int:
    content = content.rstrip(b"\r\n")
    return 1 + content.count(b"\n") + content.count(b"\r") - content.count(b"\r\n")


def _without_blank_rows(table: pa.Table) -> pa.Table:
    blank = pa.scalar(True)
    for column in table.columns:
        blank = pc.and_(blank, pc.equal(pc.utf8_trim_whitespace(column), ""))
        if not pc.any(blank).as_py():
            return table
    return table.filter(pc.invert(blank))


def _parse_irregular(text: str, block: Block) -> pa.Table:
    schema = _schema(block.layout)
    rows = _checked_rows(text, block)
    tables = [schema.empty_table()]
    while batch := list(islice(rows, _BATCH_ROWS)):
        tables.append(pa.table(list(zip(*batch, strict=True)), schema=schema))
    return pa.concat_tables(tables)


def _checked_rows(text: str, block: Block) -> Iterator[list[str]]:
    layout = block.layout
    width = len(layout.names)
    least = max(place + 1 for place, name in enumerate(layout.names) if name)
    lines = io.StringIO(text, newline="")
    try:
        for row in split_rows(lines, layout.delimiter, layout.padded, strict=True):
            cells = row.written
            if len(cells) < least or any(map(str.strip, cells[width:])):
                raise InputError(
                    f"Line {block.first_line + row.start:,} of '{block.file.name}' has "
                    f"{len(cells)} field{'s' * (len(cells) > 1)} where the header has {width}. "
                    f"Complete or remove that line, and put quotes around any value that holds "
                    f"the delimiter, {layout.delimiter!r}."
                )
            yield cells[:width] + [""] * (width - len(cells))
    except BrokenQuoteError as error:
        raise InputError(
            f"Line {block.first_line + error.line:,} of '{block.file.name}' opens a quote that "
            'does not close at the end of its value. Close it, and write a quote inside one as "".'
        ) from None
