"""A pandas or Dask DataFrame as a source."""

from functools import partial
from typing import TYPE_CHECKING, cast

import pandas as pd

from itr_dask.problems import InputError
from itr_dask.tables.columns import duration_notices
from itr_dask.tables.foreign_frames import is_dask
from itr_dask.tables.frame_columns import FrameColumn, describe, is_duration
from itr_dask.tables.kinds import require_unique
from itr_dask.tables.source import Selection, Source

if TYPE_CHECKING:
    import dask.dataframe as dd


class FrameSource(Source):
    def __init__(self, frame: "pd.DataFrame | dd.DataFrame") -> None:
        if frame.columns.nlevels > 1:
            raise InputError("The frame has several levels of column names. Flatten them to one.")
        self._labels = {str(label): label for label in frame.columns}
        require_unique(map(str, frame.columns), "The frame")
        lazy = is_dask(frame)
        self.in_memory = not lazy
        # With copy-on-write, a shallow copy keeps the user's later changes and ours apart.
        self._frame = frame if lazy else frame.copy(deep=False)
        self._known: pd.DataFrame = frame._meta if lazy else self._frame
        dtypes = dict(zip(self._labels, self._known.dtypes, strict=True))
        self._columns = {
            name: describe(self._known, label, dtypes[name], lazy)
            for name, label in self._labels.items()
        }
        self.kinds = {name: column.kind for name, column in self._columns.items()}
        self.notices = duration_notices([name for name in dtypes if is_duration(dtypes[name])])

    def empty(self, selection: Selection) -> pd.DataFrame:
        unfiltered = Selection(selection.columns, selection.verbatim)
        return _convert(self._needed(self._known.iloc[:0], unfiltered), self._columns, unfiltered)

    def read(self, selection: Selection) -> "dd.DataFrame":
        from itr_dask.tables.tasks import lazy_frame

        stored = self._needed(self._frame, selection)
        convert = partial(_convert, columns=self._columns, selection=selection)
        empty = self.empty(selection)
        if isinstance(stored, pd.DataFrame):
            return lazy_frame([partial(convert, stored)], empty)
        converted = stored.map_partitions(convert, meta=empty, enforce_metadata=False)
        return cast("dd.DataFrame", converted)

    def read_here(self, selection: Selection) -> pd.DataFrame:
        return _convert(self._needed(self._frame, selection), self._columns, selection)

    def _needed(self, frame: pd.DataFrame, selection: Selection) -> pd.DataFrame:
        return frame[[self._labels[name] for name in selection.needed]]


def _convert(
    stored: pd.DataFrame, columns: dict[str, FrameColumn], selection: Selection
) -> pd.DataFrame:
    frame = stored.set_axis(pd.Index(map(str, stored.columns), dtype="str"), axis="columns")
    if selection.condition:
        tested = _convert(frame[list(selection.tested)], columns, Selection(selection.tested))
        frame = frame.loc[selection.condition.matches(tested), list(selection.columns)]
    for name, dtype in zip(frame.columns, frame.dtypes, strict=True):
        if name not in selection.verbatim and not columns[name].accepts(dtype):
            frame[name] = columns[name].convert(frame[name])
    return frame
