"""A sheet has the titles, blank rows and NA of a text file, so it is read as one."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import pandas as pd

from itr_dask.problems import InputError
from itr_dask.runtime.extras import import_extra
from itr_dask.tables.files import File
from itr_dask.tables.packages.whole import choose_sheet, whole
from itr_dask.tables.text.source import TextSource


@dataclass(frozen=True, repr=False)
class _Sheet(File):
    as_csv: bytes = b""

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        yield io.BytesIO(self.as_csv)


def open_excel(file: File, sheet: str | None) -> TextSource:
    import_extra("openpyxl", "excel", f"Reading '{file.name}'")
    with whole(file, "an Excel") as stream, pd.ExcelFile(stream, engine="openpyxl") as book:
        sheets = pd.read_excel(book, None, header=None, dtype=object, na_filter=False)
        sizes = {
            name: each.size * (book.book[name].sheet_state == "visible")
            for name, each in sheets.items()
        }
    chosen, notices = choose_sheet(file, sizes, sheet)
    if sheets[chosen].empty:
        raise InputError(f"The sheet '{chosen}' of '{file.name}' is empty. Choose another --sheet.")
    # With another line end, a carriage return in a cell would not be quoted.
    as_csv = sheets[chosen].to_csv(header=False, index=False, lineterminator="\r\n").encode()
    source = TextSource([_Sheet(file.system, file.path, len(as_csv), file.name, as_csv=as_csv)])
    source.notices += notices
    return source
