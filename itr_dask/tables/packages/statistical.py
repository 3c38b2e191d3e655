"""Stata, SPSS and SAS. A value that the file declares missing is missing."""

import io
from collections.abc import Mapping

import pandas as pd

from itr_dask.extras import import_extra
from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.packages.whole import labelled_source, whole
from itr_dask.tables.text.streams import decode, encoding_notices
from itr_dask.tables.views import ValueLabels

# pandas reads the zero of a SAS transport file as the smallest IBM float.
_TRANSPORT_ZERO = 16.0**-65


def open_stata(file: File) -> FrameSource:
    with whole(file, "a Stata") as stream, pd.read_stata(stream, iterator=True) as reader:
        frame, sets = reader.read(convert_categoricals=False), reader.value_labels()
        # pandas has no public way to the name of each column's set of labels.
        used = zip(frame.columns, reader._lbllist, strict=True)
    return _source(file, frame, {name: sets[own] for name, own in used if own in sets})


def open_spss(file: File) -> FrameSource:
    pyreadstat = import_extra("pyreadstat", "spss", f"Reading '{file.name}'")
    with whole(file, "an SPSS") as stream:
        frame, about = pyreadstat.read_sav(stream)
    return _source(file, frame, about.variable_value_labels)


def open_sas(file: File) -> FrameSource:
    with whole(file, "a SAS") as stream:
        if file.suffix == ".xpt":
            frame = _read_transport(stream.read())
        else:
            frame = pd.read_sas(stream, format="sas7bdat", encoding=None)
    return _source(file, frame, {})


def _source(file: File, frame: pd.DataFrame, labels: Mapping[str, ValueLabels]) -> FrameSource:
    guessed = False
    for name in frame.select_dtypes(["object", "str"]):
        texts = {}
        for value in frame[name].dropna().unique():
            texts[value], legacy = decode(value) if isinstance(value, bytes) else (value, False)
            guessed |= legacy
        # These packages store missing text as the empty string.
        frame[name] = frame[name].map({old: new for old, new in texts.items() if new != ""})
    source = labelled_source(frame, labels)
    source.notices += encoding_notices([file.name] if guessed else [])
    return source


def _read_transport(content: bytes) -> pd.DataFrame:
    if len(content) % 80 or content.count(b"*MEMBER  HEADER RECORD!") > 1:
        raise ValueError("it is cut short, or holds several data sets.")
    with pd.read_sas(io.BytesIO(content), format="xport", encoding=None, iterator=True) as reader:
        # pandas takes blank text near the end for padding, and so loses the last rows.
        reader.nobs = -(-(len(content.rstrip(b" ")) - reader.record_start) // reader.record_length)
        return reader.read().replace(_TRANSPORT_ZERO, 0.0)
