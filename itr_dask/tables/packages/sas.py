"""SAS data sets, and transport files of versions 5 and 8."""

import re
from collections.abc import Mapping

import pandas as pd
import pyreadstat

from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.packages.readstat import read_with
from itr_dask.tables.packages.whole import DAY, microseconds, whole
from itr_dask.tables.source import Source

# SAS counts from 1960, and only a column's format says that it holds days or seconds. pyreadstat
# knows fewer formats, takes DTDATE for days, and makes a time of day of any duration.
_SECONDS_TO_1970 = 3_653 * DAY
_OF_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|TOD|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)"
    r"|NLDATM\w*|EURDFDT"
)
_OF_DAYS = re.compile(
    r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|MINGUO|MON(NAME|TH|YY)|NENGO|QTRR?|WEEK(DAT[EX]|DAY|[UVW])"
    r"|WORDDAT[EX]|YEAR|YYMON|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(B|E|IS)8601DA"
    r"|NLDATE\w*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}(.{15})")


class SasSource(FrameSource):
    def __init__(self, stored: pd.DataFrame, seconds: Mapping[str, int]) -> None:
        """`seconds` has the length of the unit of each column of dates."""
        self._stored, self._seconds = stored, seconds
        frame = stored.copy(deep=False)
        for name, unit in seconds.items():
            frame[name] = microseconds(stored[name] * unit - _SECONDS_TO_1970, "datetime64")
        super().__init__(frame)

    def as_numbers(self, name: str) -> Source:
        if name not in self._seconds:
            return self
        return SasSource(self._stored, {n: unit for n, unit in self._seconds.items() if n != name})


def open_sas(file: File) -> SasSource:
    is_transport = file.suffix == ".xpt"
    reader = pyreadstat.read_xport if is_transport else pyreadstat.read_sas7bdat
    with whole(file, "a SAS") as stream:
        if is_transport:
            _require_one_data_set(stream.getvalue())
        frame, about, notices = read_with(reader, stream, file, disable_datetime_conversion=True)
        if is_transport:
            _require_end(stream.getvalue(), len(frame), sum(about.variable_storage_width.values()))
    seconds = {}
    for name in frame.select_dtypes("number"):
        form = (about.original_variable_types[name] or "").upper().rstrip("0123456789.")
        if _OF_SECONDS.fullmatch(form) or _OF_DAYS.fullmatch(form):
            seconds[name] = DAY if _OF_DAYS.fullmatch(form) else 1
    source = SasSource(frame, seconds)
    source.notices += notices
    return source


def _require_one_data_set(content: bytes) -> None:
    if content.startswith(b"**COMPRESSED**"):
        raise ValueError("it was written by PROC CPORT, whose format only SAS reads.")
    if len(_MEMBER.findall(content)) > 1:
        raise ValueError("it holds several data sets.")


def _require_end(content: bytes, rows: int, row_bytes: int) -> None:
    """Only blanks may follow the last row. Version 8 may also give the number of rows."""
    header = _ROWS.search(content)
    if not header or len(content) % _RECORD:
        raise ValueError("it is cut short.")
    rest = content[header.start() + _RECORD + rows * row_bytes :]
    if rest.strip(b" \0") or (header[1].strip().isdigit() and int(header[1]) > rows):
        raise ValueError("it is cut short.")
