"""R's .rds and .rda. The rdata library parses them in Python, and evaluates nothing."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.extras import import_extra
from itr_dask.problems import InputError
from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.packages.whole import choose_sheet, labelled_source, whole
from itr_dask.tables.views import ValueLabels

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
Attributes = Mapping[str, Any]


def open_r(file: File, sheet: str | None) -> FrameSource:
    rdata = import_extra("rdata", "r", f"Reading '{file.name}'")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    with whole(file, "an R") as stream, warnings.catch_warnings():
        # It warns of every class that it does not know, such as a tibble's.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(stream.read(), extension=file.suffix)
        convert = partial(_converted, rdata, parsed, classes)
        objects = _objects(convert, parsed.object, file.name)
        frames = {name: convert(each) for name, each in objects if _is_data_frame(convert, each)}
    if not frames:
        raise InputError(
            f"'{file.name}' holds no data frame. Save one with saveRDS(as.data.frame(x))."
        )
    chosen, notices = choose_sheet(file, {name: each.size for name, each in frames.items()}, sheet)
    source = labelled_source(frames[chosen], frames[chosen].attrs["labels"])
    source.notices += notices
    return source


def _converted(rdata: Any, parsed: Any, classes: Attributes, part: Any) -> Any:
    return rdata.conversion.convert(replace(parsed, object=part), classes, default_encoding="utf-8")


def _objects(convert: Callable[[Any], Any], node: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A workspace is a linked list of named objects, and so are an object's attributes."""
    if node.info.type.name != "LIST":
        yield name, node
    while node.info.type.name == "LIST":
        yield str(convert(node.tag)), node.value[0]
        node = node.value[1]


def _is_data_frame(convert: Callable[[Any], Any], node: Any) -> bool:
    """Nothing else is converted: rdata fails on some models and functions."""
    attributes = dict(_objects(convert, node.attributes, "")) if node.attributes else {}
    return "class" in attributes and "data.frame" in convert(attributes["class"])


def _floats(values: Any) -> Any:
    """R's NA is a signalling NaN, at which NumPy would warn in every later step."""
    floats = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return np.where(np.isnan(floats), np.nan, floats)


def _microseconds(values: Any, seconds: float, kind: str) -> Any:
    micros = _floats(values) * seconds * 1e6
    return np.where(np.isfinite(micros), micros.round(), np.nan).astype(f"{kind}[us]")


def _labelled(values: Any, attributes: Attributes) -> Any:
    """As the package haven keeps the labels and missing codes of Stata and SPSS."""
    if np.asarray(values).dtype.kind not in "iuf":
        return values
    column, named = pd.Series(_floats(values)), attributes.get("labels")
    low, high = attributes.get("na_range", (np.inf, -np.inf))
    column = column.mask(column.isin(attributes.get("na_values", ())) | column.between(low, high))
    if named is not None:
        column.attrs["labels"] = {
            float(code): str(text) for text, code in named.to_series().items()
        }
    return column


def _data_frame(columns: Mapping[str, Any], attributes: Attributes) -> pd.DataFrame:
    frame = pd.DataFrame({str(name): _column(values) for name, values in columns.items()})
    labels: dict[str, ValueLabels] = {
        str(name): values.attrs["labels"]
        for name, values in columns.items()
        if "labels" in getattr(values, "attrs", {})
    }
    frame.attrs["labels"] = labels
    return frame


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind == "f":
        return _floats(values)
    if isinstance(values, np.ma.MaskedArray):
        return pd.array(values.tolist())
    if isinstance(values, pd.Series | pd.Categorical):
        return values
    # A matrix or a list in a column is nested, and is refused only if it is used.
    return (
        np.asarray(values)
        if np.ndim(values[:1]) == 1 and not isinstance(values, list)
        else pd.Series(list(values), dtype=object)
    )


_CLASSES = {
    "data.frame": _data_frame,
    "Date": lambda values, _: _microseconds(values, _SECONDS["days"], "datetime64"),
    "POSIXct": lambda values, _: _microseconds(values, 1, "datetime64"),
    "difftime": lambda values, about: _microseconds(
        values, _SECONDS[about["units"][0]], "timedelta64"
    ),
    "haven_labelled": _labelled,
    # The package bit64 keeps its integers in the bits of doubles.
    "integer64": lambda values, _: np.ma.masked_equal(np.asarray(values).view(np.int64), -(2**63)),
}
