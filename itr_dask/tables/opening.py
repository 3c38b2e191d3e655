"""Choose the reader for whatever was given."""

import os
from typing import TypeAlias

import dask.dataframe as dd
import pandas as pd

from itr_dask.problems import InputError
from itr_dask.tables.files import File, readable
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.listing import PARQUET_SUFFIXES, list_files
from itr_dask.tables.packages import EXCEL_SUFFIXES, STATISTICAL_SUFFIXES, open_excel, open_package
from itr_dask.tables.parquet import ParquetSource
from itr_dask.tables.source import Source
from itr_dask.tables.table import Table
from itr_dask.tables.text import TextSource
from itr_dask.tables.where import parse_where

Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame | dd.DataFrame


def open_table(data: Data, where: str | None = None) -> Table:
    """Find out the columns of a frame, file, folder, glob or URL."""
    condition = None if where is None else parse_where(where)
    if isinstance(data, pd.DataFrame | dd.DataFrame):
        return Table(FrameSource(data), condition)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"The data must be a path, or a pandas or Dask DataFrame, not {type(data).__name__}."
        )
    files, notices = list_files(os.fspath(data))
    with readable(os.fspath(data)):
        source = _source_for(files)
    source.notices[:0] = notices
    return Table(source, condition)


def _source_for(files: list[File]) -> Source:
    first = files[0]
    with first.open() as stream:
        if stream.read(4) == b"PAR1" or first.suffix in PARQUET_SUFFIXES:
            return ParquetSource(files)
    whole = [file for file in files if file.suffix in EXCEL_SUFFIXES | STATISTICAL_SUFFIXES]
    if not whole:
        return TextSource(files)
    if len(files) > 1:
        raise InputError(
            f"'{whole[0].name}' is one of {len(files):,} files, but Excel, Stata and SAS files "
            "are read one at a time. Name one file, or save them all as Parquet."
        )
    return open_excel(first) if first.suffix in EXCEL_SUFFIXES else open_package(first)
