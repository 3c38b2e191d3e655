"""Delimited text files as a source."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from itr_dask.problems import InputError, Notice, quoted
from itr_dask.tables.columns import Column, to_frame
from itr_dask.tables.files import File
from itr_dask.tables.source import Selection, unique
from itr_dask.tables.tasks import each, lazy_frame
from itr_dask.tables.text.blocks import Block, cut_into_blocks
from itr_dask.tables.text.cells import named, read_cells
from itr_dask.tables.text.columns import text_columns
from itr_dask.tables.text.spelling import Profile, profile, trimmed
from itr_dask.tables.text.streams import encoding_notices

SMALL_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Survey:
    """What one block holds."""

    profiles: dict[str, Profile]
    rows: int
    unnamed: list[int]  # The places of fields that have values but no name.
    legacy_encoding: bool


class TextSource:
    def __init__(self, files: list[File]) -> None:
        small = sum(file.size for file in files) <= SMALL_BYTES
        blocks = [block for cut in each(cut_into_blocks, files, small) for block in cut]
        _require_same_columns(blocks)
        surveys = each(_survey, blocks, small=sum(block.size for block in blocks) <= SMALL_BYTES)
        profiles = {
            name: reduce(operator.and_, (survey.profiles[name] for survey in surveys))
            for name in surveys[0].profiles
        }
        delimiters = {block.layout.delimiter for block in blocks}
        self._columns, notices = text_columns(profiles, delimiters)
        self._blocks = [block for block, survey in zip(blocks, surveys, strict=True) if survey.rows]
        self.kinds = {name: column.kind for name, column in self._columns.items()}
        self.notices = _layout_notices(blocks, surveys) + notices

    def empty(self, selection: Selection) -> pd.DataFrame:
        table = pa.table({name: pa.array([], pa.string()) for name in selection.needed})
        return to_frame(table, self._columns, selection)

    def read(self, selection: Selection) -> dd.DataFrame:
        columns = {name: self._columns[name] for name in selection.needed}
        readers = [partial(_read_block, block, columns, selection) for block in self._blocks]
        return lazy_frame(readers, self.empty(selection))


def _read_block(block: Block, columns: Mapping[str, Column], selection: Selection) -> pd.DataFrame:
    return to_frame(named(read_cells(block)[0], block), columns, selection)


def _survey(block: Block) -> Survey:
    cells, guessed = read_cells(block)
    table = named(cells, block)
    _refuse_second_header(table, block)
    return Survey(
        {name: profile(table[name]) for name in table.column_names},
        table.num_rows,
        [
            place
            for place, name in enumerate(block.layout.names)
            if not name and trimmed(cells[place]).null_count < table.num_rows
        ],
        guessed or block.layout.legacy_encoding,
    )


def _refuse_second_header(table: pa.Table, block: Block) -> None:
    names = [name for name in block.layout.names if name]
    if all(name.isdigit() for name in names):
        return
    for name in names:
        table = table.filter(pc.equal(pc.utf8_trim(table[name], " \ufeff"), name))
    if table.num_rows and len(names) > 1:
        raise InputError(
            f"'{block.file.name}' repeats its header among the rows, as when files are joined end "
            "to end. Remove the repeats, or put the separate files in a folder and name that."
        )


def _require_same_columns(blocks: list[Block]) -> None:
    first = blocks[0]
    for block in blocks:
        if differing := (set(block.layout.names) ^ set(first.layout.names)) - {""}:
            raise InputError(
                f"'{first.file.name}' and '{block.file.name}' are not parts of one table: only "
                f"one has {quoted(sorted(differing))}. Name one file, or use a narrower pattern."
            )


def _layout_notices(blocks: list[Block], surveys: list[Survey]) -> list[Notice]:
    notices = []
    if title := unique(line[:60] for block in blocks for line in block.layout.title):
        notices.append(Notice("title-skipped", f"Skipped above the header: {quoted(title, 3)}."))
    unnamed = sorted({place + 1 for survey in surveys for place in survey.unnamed})
    if 1 in unnamed:
        message = "The unnamed first column holds row names and is left out. Name it to use it."
        notices.append(Notice("row-names", message))
    if others := [place for place in unnamed if place > 1]:
        message = f"Left out for having no name in the header: column {quoted(others)}."
        notices.append(Notice("unnamed-column", message))
    legacy = (b.file.name for b, s in zip(blocks, surveys, strict=True) if s.legacy_encoding)
    return notices + encoding_notices(list(unique(legacy)))
