"""Excel, Stata and SAS files. These formats are read whole, so their size is limited."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import pandas as pd

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted
from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.text import TextSource
from itr_dask.tables.text.streams import decode, encoding_notices

EXCEL_SUFFIXES = {".xlsx", ".xlsm"}
STATISTICAL_SUFFIXES = {".dta", ".sas7bdat", ".xpt"}
LARGEST_BYTES = 2**30
# pandas reads the zero of a SAS transport file as the smallest IBM float.
_TRANSPORT_ZERO = 16.0**-65


@dataclass(frozen=True, repr=False)
class _Sheet(File):
    as_csv: bytes = b""

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        yield io.BytesIO(self.as_csv)


def open_excel(file: File) -> TextSource:
    """A sheet has the titles, blank rows and NA of a text file, so it is read as one."""
    with _whole(file, "an Excel") as stream:
        try:
            sheets = pd.read_excel(
                stream, None, header=None, dtype=object, na_filter=False, engine="openpyxl"
            )
        except ImportError:
            raise InputError(
                f"Reading '{file.name}' needs openpyxl: pip install 'itr-dask[excel]'."
            ) from None
    filled = [name for name, sheet in sheets.items() if not sheet.empty]
    filled.sort(key=lambda name: -sheets[name].size)  # Cover notes and codebooks are smaller.
    if not filled:
        raise InputError(f"'{file.name}' is empty. Export the data again.")
    as_csv = sheets[filled[0]].to_csv(header=False, index=False).encode()
    source = TextSource([_Sheet(file.system, file.path, len(as_csv), file.name, as_csv=as_csv)])
    if filled[1:]:
        message = f"Read the largest sheet, '{filled[0]}', and not {quoted(filled[1:])}."
        source.notices.append(Notice("sheets-skipped", message))
    return source


def open_package(file: File) -> FrameSource:
    with _whole(file, "a Stata" if file.suffix == ".dta" else "a SAS") as stream:
        if file.suffix == ".dta":
            frame = pd.read_stata(stream)
        elif file.suffix == ".xpt":
            frame = _read_transport(stream.read())
        else:
            frame = pd.read_sas(stream, format="sas7bdat", encoding=None)
    guessed = False
    for name in frame.select_dtypes(["object", "str"]):
        texts = {}
        for value in frame[name].dropna().unique():
            texts[value], legacy = decode(value) if isinstance(value, bytes) else (value, False)
            guessed |= legacy
        # Both packages store missing text as the empty string.
        frame[name] = frame[name].map({old: new for old, new in texts.items() if new != ""})
    source = FrameSource(frame)
    source.notices += encoding_notices([file.name] if guessed else [])
    return source


def _read_transport(content: bytes) -> pd.DataFrame:
    if len(content) % 80 or content.count(b"*MEMBER  HEADER RECORD!") > 1:
        raise ValueError("it is cut short, or holds several data sets.")
    with pd.read_sas(io.BytesIO(content), format="xport", encoding=None, iterator=True) as reader:
        # pandas takes blank text near the end for padding, and so loses the last rows.
        reader.nobs = -(-(len(content.rstrip(b" ")) - reader.record_start) // reader.record_length)
        return reader.read().replace(_TRANSPORT_ZERO, 0.0)


@contextmanager
def _whole(file: File, package: str) -> Iterator[BinaryIO]:
    if file.size > LARGEST_BYTES:
        raise InputError(
            f"'{file.name}' is too large to read as {package} file, which cannot be split among "
            "workers. Export it as Parquet or CSV."
        )
    with file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        content = io.BytesIO(stream.read())
        try:
            yield content
        except InputError:
            raise
        except Exception as error:  # On a damaged file these readers fail in any way.
            raise InputError(
                f"'{file.name}' cannot be read as {package} file: {str(error).strip()} "
                "Export it again, or as Parquet or CSV."
            ) from None
