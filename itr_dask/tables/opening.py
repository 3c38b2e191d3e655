"""Open whatever was given."""

import os
from typing import Any, TypeAlias

import pandas as pd

from itr_dask.problems import InputError
from itr_dask.tables.files import readable
from itr_dask.tables.foreign_frames import as_pandas, is_dask
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.source import refuse_sheet
from itr_dask.tables.table import Table
from itr_dask.tables.where import parse_where

# Of pandas, Dask, polars or PyArrow.
Frame: TypeAlias = Any
Data: TypeAlias = str | os.PathLike[str] | Frame


def open_table(data: Data, where: str | None = None, sheet: str | None = None) -> Table:
    """Find out the columns of a frame, file, folder, glob or URL."""
    condition, data = None if where is None else parse_where(where), as_pandas(data)
    if isinstance(data, pd.DataFrame) or is_dask(data):
        refuse_sheet(sheet)
        return Table.of(FrameSource(data), condition)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            "The data must be a path, or a frame of pandas, Dask, polars or PyArrow, not "
            f"{type(data).__name__}."
        )
    # Imported late: a pandas frame is scored without Dask, and the readers of files need it.
    from itr_dask.tables.file_sources import source_at

    with readable(os.fspath(data)):
        return Table.of(source_at(os.fspath(data), sheet), condition)
