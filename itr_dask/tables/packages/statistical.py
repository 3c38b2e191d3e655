"""Stata and SPSS. A value that the file declares missing is missing."""

import re

import pandas as pd
import pyreadstat

from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.packages.readstat import read_with, without_blanks
from itr_dask.tables.packages.whole import DAY, labelled_source, microseconds, whole


def open_stata(file: File) -> FrameSource:
    with whole(file, "a Stata") as stream, pd.read_stata(stream, iterator=True) as reader:
        frame, sets = reader.read(convert_categoricals=False), reader.value_labels()
        # pandas has no public way to the name of each column's set of labels.
        used = zip(frame.columns, reader._lbllist, strict=True)
    return labelled_source(without_blanks(frame), {n: sets[own] for n, own in used if own in sets})


def open_spss(file: File) -> FrameSource:
    with whole(file, "an SPSS") as stream:
        frame, about, notices = read_with(pyreadstat.read_sav, stream, file)
        formats = about.original_variable_types
        if times := [name for name in frame if re.match(r"D?TIME\d", formats[name] or "")]:
            # pyreadstat makes them times of day, so 30 hours would become 6.
            raw = read_with(pyreadstat.read_sav, stream, file, disable_datetime_conversion=True)[0]
            for name in times:
                if formats[name][0] == "D" or not raw[name].dropna().between(0, DAY, "left").all():
                    frame[name] = microseconds(raw[name], "timedelta64")
    source = labelled_source(frame, about.variable_value_labels)
    source.notices += notices
    return source
