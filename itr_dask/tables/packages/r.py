"""The data frames in R's .rds and .rda files."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.problems import InputError
from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.kinds import require_unique
from itr_dask.tables.packages.r_objects import Node, RFile
from itr_dask.tables.packages.whole import DAY, choose_sheet, labelled_source, microseconds, whole
from itr_dask.tables.text.streams import encoding_notices
from itr_dask.tables.views import ValueLabels

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": DAY, "weeks": 7 * DAY}
# Of lubridate, in seconds. Other S4 classes keep part of their meaning in slots.
_PLAIN_S4 = {"Duration", "Interval"}


def open_r(file: File, sheet: str | None) -> FrameSource:
    with whole(file, "an R") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        r = RFile(file, stream)
        objects = dict(r.named(r.root)) if file.suffix != ".rds" else {}
        frames = {
            name: node
            for name, node in (objects or {file.name: r.root}).items()
            if "data.frame" in r.attribute(node, "class")
        }
        if not frames:
            raise InputError(
                f"'{file.name}' holds no data frame. Save one with saveRDS(as.data.frame(x))."
            )
        sizes = {name: _rows(r, node) * len(r.values(node)) for name, node in frames.items()}
        chosen, notices = choose_sheet(file, sizes, sheet)
        source = _source(r, frames[chosen], file)
    source.notices += notices + encoding_notices([file.name] if r.guessed_encoding else [])
    return source


def _rows(r: RFile, frame: Node) -> int:
    if (names := r.attributes(frame).get("row.names")) is None:
        return max((len(r.values(column)) for column in r.values(frame)), default=0)
    # Rows that are merely numbered are stored as NA and their count.
    stored = r.values(names)
    return abs(int(stored[1])) if len(stored) == 2 and stored[0] is np.ma.masked else len(stored)


def _source(r: RFile, frame: Node, file: File) -> FrameSource:
    names = ["NA" if name is None else name for name in r.attribute(frame, "names")]
    require_unique(names, f"'{file.name}'")
    rows, labels = _rows(r, frame), {}
    # What is not one plain value for each row is nested, and is refused only if it is named.
    columns = dict.fromkeys(names, pd.Series([()] * rows, dtype=object))
    for name, node in zip(names, r.values(frame), strict=True):
        with suppress(TypeError, ValueError, LookupError):
            if len(values := _column(r, node)) == rows:
                labels[name], columns[name] = _labels(r, node), values
    return labelled_source(pd.DataFrame(columns), {n: own for n, own in labels.items() if own})


def _column(r: RFile, node: Node) -> Any:
    values, classes = r.values(node), r.attribute(node, "class")
    if "POSIXlt" in classes:
        return _from_clock_fields(r, node)
    is_s4 = classes and r.attribute(r.attributes(node)["class"], "package")
    if isinstance(values, list) or (is_s4 and classes[0] not in _PLAIN_S4):
        raise TypeError
    if "factor" in classes:
        # addNA() makes a level of the gaps.
        codes, levels = pd.factorize(np.array(r.attribute(node, "levels"), dtype=object))
        codes = np.array([-1, *codes])[np.ma.filled(values, 0)]
        return pd.Categorical.from_codes(codes, levels.tolist(), "ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        return microseconds(_floats(values) * (DAY if "Date" in classes else 1), "datetime64")
    if "difftime" in classes:
        unit = _SECONDS[r.attribute(node, "units")[0]]
        return microseconds(_floats(values) * unit, "timedelta64")
    if "integer64" in classes:  # The package bit64 keeps its integers in the bits of doubles.
        values = np.ma.masked_equal(values.view(np.int64), -(2**63))
    elif values.dtype.kind == "f" or (values.dtype.kind == "i" and "haven_labelled" in classes):
        values = _floats(values)
    column = pd.Series(pd.array(values.tolist()) if np.ma.isMaskedArray(values) else values)
    return _without_declared_missing(r, node, column)


def _floats(values: Any) -> Any:
    """R's NA is a signalling NaN, at which NumPy would warn in every later step."""
    floats = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return np.where(np.isnan(floats), np.nan, floats)


def _without_declared_missing(r: RFile, node: Node, column: pd.Series) -> pd.Series:
    """As the package haven keeps the missing codes of SPSS, for numbers and for text."""
    if codes := r.attribute(node, "na_values"):
        column = column.mask(column.isin(codes))
    if span := r.attribute(node, "na_range"):
        column = column.mask(column.between(*span).fillna(False))
    return column


def _labels(r: RFile, node: Node) -> ValueLabels:
    named = r.attributes(node).get("labels")
    if named is None or "haven_labelled" not in r.attribute(node, "class"):
        return {}
    if (codes := r.values(named)).dtype.kind not in "if":
        return {}
    return dict(zip(_floats(codes).tolist(), map(str, r.attribute(named, "names")), strict=True))


def _from_clock_fields(r: RFile, node: Node) -> Any:
    """A POSIXlt time, in UTC. Its fields may be out of range, as day 32 is, or be recycled."""
    stored = dict(zip(r.attribute(node, "names"), map(r.values, r.values(node)), strict=True))
    rows = max(map(len, stored.values()))
    field = {
        name: np.resize(_floats(stored.get(name, [np.nan])), rows)
        for name in ("year", "mon", "mday", "hour", "min", "sec", "isdst", "gmtoff")
    }
    months = (12 * (field["year"] - 70) + field["mon"]).astype("datetime64[M]")
    seconds = (field["mday"] - 1) * DAY + field["hour"] * 3_600 + field["min"] * 60 + field["sec"]
    clock = months + microseconds(seconds, "timedelta64")
    if (zone := next(iter(r.attribute(node, "tzone")), None)) and not np.isnat(clock).all():
        with suppress(LookupError):  # A zone that this machine does not know.
            summer, skipped = field["isdst"] != 0, "shift_forward"
            local = pd.DatetimeIndex(clock).tz_localize(zone, summer, skipped)
            return local.tz_convert(None).to_numpy()
    return clock - microseconds(np.nan_to_num(field["gmtoff"]), "timedelta64")
