"""Delimited text files as a source."""

import operator
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial, reduce

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa

from itr_dask.problems import InputError, quoted
from itr_dask.tables.columns import Column, to_frame
from itr_dask.tables.files import File
from itr_dask.tables.source import Selection, Source
from itr_dask.tables.tasks import each, lazy_frame
from itr_dask.tables.text.blocks import Block, cut_into_blocks
from itr_dask.tables.text.cells import named, read_cells
from itr_dask.tables.text.columns import TextColumn, key_column, text_columns
from itr_dask.tables.text.survey import survey, survey_notices
from itr_dask.values.spelling import Profile

SMALL_BYTES = 4 * 2**20


class TextSource(Source):
    def __init__(self, files: list[File]) -> None:
        small = sum(file.size for file in files) <= SMALL_BYTES
        blocks = [block for cut in each(cut_into_blocks, files, small) for block in cut]
        _require_same_columns(blocks)
        surveys = each(survey, blocks, small=sum(block.size for block in blocks) <= SMALL_BYTES)
        keys = [key for key in files[0].keys if key not in blocks[0].layout.names]
        self._profiles = {
            name: reduce(operator.and_, (one.profiles[name] for one in surveys))
            for name in surveys[0].profiles
            if name not in keys
        }
        self._delimiters = {block.layout.delimiter for block in blocks}
        columns, self.format_notices = text_columns(self._profiles, self._delimiters)
        by_key = {key: key_column([file.keys[key] for file in files]) for key in keys}
        self._columns: dict[str, Column] = {**columns, **by_key}
        self._blocks = [one.block for one in surveys if one.rows]
        self.kinds = {name: column.kind for name, column in self._columns.items()}
        self.notices = survey_notices(surveys) + self.format_notices

    def beside_numbers(
        self, profiles: dict[str, Profile]
    ) -> tuple["TextSource", dict[str, TextColumn]]:
        """As if some text columns had these profiles: how the others are read, and how those would
        be if they are numbers. The source itself still gives them as text."""
        columns, notices = text_columns(self._profiles | profiles, self._delimiters)
        source = self._reading({n: each for n, each in columns.items() if n not in profiles})
        source.format_notices = notices
        return source, {n: columns[n] for n in profiles if columns[n].kind == "number"}

    def as_written(self, name: str) -> "TextSource":
        profile = self._profiles.get(name)
        if profile is None or self.kinds[name] != "number" or not profile.has_marks:
            return self
        text = replace(profile, spellings=frozenset())
        source = self._reading({name: TextColumn(text)})
        source._profiles = self._profiles | {name: text}
        return source

    def _reading(self, columns: Mapping[str, Column]) -> "TextSource":
        source = copy(self)
        source._columns = {**self._columns, **columns}
        source.kinds = {name: column.kind for name, column in source._columns.items()}
        return source

    def empty(self, selection: Selection) -> pd.DataFrame:
        table = pa.table({name: pa.array([], pa.string()) for name in selection.needed})
        return to_frame(table, self._columns, selection)

    def read(self, selection: Selection) -> dd.DataFrame:
        columns = {name: self._columns[name] for name in selection.needed}
        readers = [partial(_read_block, block, columns, selection) for block in self._blocks]
        return lazy_frame(readers, self.empty(selection))


def _read_block(block: Block, columns: Mapping[str, Column], selection: Selection) -> pd.DataFrame:
    return to_frame(named(read_cells(block.content(), block), block), columns, selection)


def _require_same_columns(blocks: list[Block]) -> None:
    first = blocks[0]
    for block in blocks:
        if differing := (set(block.layout.names) ^ set(first.layout.names)) - {""}:
            raise InputError(
                f"'{first.file.name}' and '{block.file.name}' are not parts of one table: only "
                f"one has {quoted(sorted(differing))}. Name one file, or use a narrower pattern."
            )
