"""What the files that pyreadstat reads have in common."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
import pyreadstat

from itr_dask.notices import Notice
from itr_dask.tables.files import File
from itr_dask.tables.kinds import require_unique
from itr_dask.tables.text.streams import decode, encoding_notices


def read_with(
    reader: Callable[..., Any], stream: io.BytesIO, file: File, **options: Any
) -> tuple[pd.DataFrame, Any, list[Notice]]:
    """The rows, pyreadstat's description of them, and a warning if the encoding is a guess."""
    notices = []
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            frame, about = reader(io.BytesIO(stream.getvalue()), **options)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, pyreadstat.ReadstatError) and not _is_of_encoding(error):
                raise
            # Latin-1 keeps every byte.
            frame, about = reader(io.BytesIO(stream.getvalue()), encoding="ISO-8859-1", **options)
            _decode_again(frame, about)
            notices = encoding_notices([file.name])
    renamed = [re.match("column '(.*)' is duplicated", str(each.message)) for each in said]
    require_unique([*frame.columns, *(found[1] for found in renamed if found)], f"'{file.name}'")
    return without_blanks(frame), about, notices


def without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """The statistics packages store missing text as the empty string."""
    for name in frame.select_dtypes(["object", "str"]):
        frame[name] = frame[name].mask(frame[name] == "")
    return frame


def _is_of_encoding(error: Exception) -> bool:
    return bool(re.search("encoding|character set", str(error)))


def _decode_again(frame: pd.DataFrame, about: Any) -> None:
    def mended(value: Any) -> Any:
        return decode(value.encode("latin-1"))[0] if isinstance(value, str) else value

    for name in frame.select_dtypes(["object", "str"]):
        frame[name] = frame[name].map(mended)
    frame.columns = frame.columns.map(mended)
    about.original_variable_types = {
        mended(name): form for name, form in about.original_variable_types.items()
    }
    about.variable_value_labels = {
        mended(name): {code: mended(text) for code, text in labels.items()}
        for name, labels in about.variable_value_labels.items()
    }
