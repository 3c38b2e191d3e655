"""The delimiter and the header of a text file, from its first lines."""

import codecs
import csv
import re
from dataclasses import dataclass
from itertools import islice

from itr_dask.problems import InputError
from itr_dask.tables.files import File
from itr_dask.tables.kinds import require_unique
from itr_dask.tables.text.header import delimiter_fit, header_place, usual_width
from itr_dask.tables.text.rows import Row, split_rows
from itr_dask.tables.text.streams import decode, open_text
from itr_dask.values.spelling import looks_numeric

# Each delimiter, and whether spaces after it are skipped. Of two that fit equally well, the
# earlier is less likely to be content. In the last, two spaces enclose an empty field.
DIALECTS = [("\t", True), ("|", True), (";", True), (",", True), (" ", True), (" ", False)]
SAMPLE_BYTES = 2**20
SAMPLE_ROWS = 200
_ROW_NAMES = re.compile(r"|Unnamed: 0")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]  # One for each field of a row; empty where it has no name.
    padded: bool  # Whether spaces line the columns up, and so are not content.
    title: tuple[str, ...]
    start: int  # The byte, and then the line, at which the rows begin.
    first_line: int
    legacy_encoding: bool


def detect_layout(file: File) -> Layout:
    with open_text(file) as stream:
        sample = stream.read(SAMPLE_BYTES)
    if b"\0" in sample or sample.lstrip().startswith((b"{", b"[{", b"<?xml", b"<!", b"<html")):
        raise InputError(
            f"'{file.name}' is binary, damaged, or of a format that is not a table. "
            "Save it as Parquet, CSV, .xlsx, .dta, .sas7bdat or .xpt."
        )
    raw_lines = sample.splitlines(keepends=True)
    lines = [decode(line)[0].removeprefix(codecs.BOM_UTF8.decode()) for line in raw_lines]
    if len(sample) == SAMPLE_BYTES:
        lines.pop()
    samples = {dialect: _first_rows(lines, *dialect) for dialect in DIALECTS}
    delimiter, padded = max(DIALECTS, key=lambda one: delimiter_fit(samples[one], *one))
    rows = samples[delimiter, padded]
    if not rows:
        raise InputError(f"'{file.name}' is empty. Export the data again.")
    place = header_place(rows)
    header, body = rows[place], rows[place + 1 :]
    names = _names(header, file)
    if body and _has_implicit_row_names(header, body, delimiter, lines[body[0].start]):
        names.insert(0, "")
    if delimiter != " ":
        padded = _is_padded(delimiter, *(lines[row.start] for row in [header, *body[:1]]))
    heading = b"".join(raw_lines[: header.stop])
    title = [lines[row.start].strip().rstrip(delimiter) for row in rows[:place]]
    return Layout(
        delimiter,
        tuple(names),
        padded,
        title=tuple(line for line in title if not re.fullmatch("sep=.?", line)),
        start=len(heading),
        first_line=header.stop + 1,
        legacy_encoding=decode(heading)[1],
    )


def _first_rows(lines: list[str], delimiter: str, padded: bool) -> list[Row]:
    try:
        return list(islice(split_rows(lines, delimiter, padded, strict=False), SAMPLE_ROWS))
    except csv.Error:
        return []


def _names(header: Row, file: File) -> list[str]:
    names = list(header.cells)
    if _ROW_NAMES.fullmatch(names[0]):
        names[0] = ""
    numbers = [name for name in names if looks_numeric(name)]
    # Years, or the 0, 1, 2 of a frame made from an array, are names.
    counting = all(map(str.isdigit, numbers)) and numbers == sorted(set(numbers), key=int)
    if 2 * len(numbers) >= len(names) and not counting:
        raise InputError(
            f"'{file.name}' has no header: line {header.start + 1} holds values. "
            "Put a row of column names above them."
        )
    require_unique(filter(None, names), f"'{file.name}'")
    return names


def _is_padded(delimiter: str, header: str, first_row: str = "") -> bool:
    header, first_row = (re.sub('"[^"]*"', '"', line) for line in (header, first_row))
    beside = (f"{delimiter} ", f" {delimiter}")
    return any(pair in header for pair in beside) or f'{delimiter} "' in first_row


def _has_implicit_row_names(header: Row, body: list[Row], delimiter: str, line: str) -> bool:
    """R's write.table starts each row with a name, and puts nothing over it in the header.

    An unquoted comma in every row looks much the same, so this takes more than the count.
    """
    if usual_width(body) != len(header.cells) + 1 or not any(row.cells[-1] for row in body):
        return False
    firsts = [row.cells[0] for row in body]
    counts = [str(number) for number in range(len(body) + 1)]
    numbered = delimiter != "," and firsts in (counts[1:], counts[:-1])
    return numbered or (line.startswith('"') and len(set(firsts)) == len(firsts))
