"""The pass over a block at opening: what its columns hold, and what the user should be told."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted
from itr_dask.tables.source import unique
from itr_dask.tables.text.blocks import Block
from itr_dask.tables.text.cells import named, read_cells
from itr_dask.tables.text.streams import decode, encoding_notices
from itr_dask.values.spelling import Profile, profile, trimmed

_TOTAL = r"(?i)^\s*((grand )?totals?|sum|mean|average):?\s*$"


@dataclass(frozen=True)
class Survey:
    block: Block
    profiles: dict[str, Profile]
    rows: int
    unnamed: list[int]  # The columns, counted from 1, that have values but no name.
    legacy_encoding: bool
    has_empty_rows: bool
    ends_in_total: bool


def survey(block: Block) -> Survey:
    content = block.content()
    cells = read_cells(content, block)
    table = named(cells, block)
    _refuse_second_header(table, block)
    return Survey(
        block,
        {name: profile(table[name]) for name in table.column_names},
        table.num_rows,
        unnamed=[
            place + 1
            for place, name in enumerate(block.layout.names)
            if not name and trimmed(cells[place]).null_count < table.num_rows
        ],
        legacy_encoding=block.layout.legacy_encoding or decode(content)[1],
        has_empty_rows=_has_empty_rows(content, block.layout.delimiter),
        ends_in_total=_ends_in_total(cells[0]),
    )


def survey_notices(surveys: list[Survey]) -> list[Notice]:
    last_of_file = {one.block.file.name: one for one in surveys if one.rows}
    unnamed = sorted({place for one in surveys for place in one.unnamed})
    found = [
        (
            "title-skipped",
            "Skipped above the header: {}.",
            [line[:60] for one in surveys for line in one.block.layout.title],
        ),
        (
            "row-names",
            "The unnamed first column of {} holds row names and is left out. Name it to use it.",
            [one.block.file.name for one in surveys if 1 in one.unnamed],
        ),
        (
            "unnamed-column",
            "Left out for having no name in the header: column {}.",
            [str(place) for place in unnamed if place > 1],
        ),
        (
            "empty-rows",
            "Rows in which every field is empty are skipped in {}, so match rows by id, not place.",
            [one.block.file.name for one in surveys if one.has_empty_rows],
        ),
        (
            "total-row",
            "The last row of {} looks like a total, but is read as data. If it is one, remove it.",
            [name for name, one in last_of_file.items() if one.ends_in_total],
        ),
    ]
    notices = [
        Notice(code, message.format(quoted(unique(subjects), most=3)))
        for code, message, subjects in found
        if subjects
    ]
    legacy = unique(one.block.file.name for one in surveys if one.legacy_encoding)
    return notices + encoding_notices(list(legacy))


def _has_empty_rows(content: bytes, delimiter: str) -> bool:
    """Those at the end do not count, since skipping them moves no other row."""
    filler = delimiter.encode() + b'"'
    return bool(re.search(b"\n[%b]+\r?\n" % filler, b"\n" + content.rstrip(filler + b"\r\n")))


def _ends_in_total(first_column: pa.ChunkedArray) -> bool:
    if len(first_column) == 0 or not re.match(_TOTAL, first_column[-1].as_py()):
        return False
    return bool(pc.sum(pc.equal(first_column, first_column[-1])).as_py() == 1)


def _refuse_second_header(table: pa.Table, block: Block) -> None:
    names = [name for name in block.layout.names if name]
    if len(names) == 1 or all(name.isdigit() for name in names):
        return
    for name in names:
        table = table.filter(pc.equal(pc.utf8_trim(table[name], ' "\ufeff'), name))
        if table.num_rows == 0:
            return
    raise InputError(
        f"'{block.file.name}' repeats its header among the rows, as when files are joined end "
        "to end. Remove the repeats, or put the separate files in a folder and name that."
    )
