"""Split lines into cells with the csv module, which is slow but knows the line it is on."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Row(NamedTuple):
    written: list[str]
    start: int  # The lines that it covers, counted from 0.
    stop: int

    @property
    def cells(self) -> list[str]:
        return [cell.strip() for cell in self.written]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


class BrokenQuoteError(csv.Error):
    def __init__(self, line: int) -> None:
        self.line = line


def split_rows(lines: Iterable[str], delimiter: str, padded: bool, strict: bool) -> Iterator[Row]:
    """The rows that are not blank."""
    if padded and delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif padded and strict:
        padding = re.compile(f'" +(?=[{delimiter}]|[\r\n]|$)')
        lines = (padding.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=strict)
    start = 0
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(cells, start, reader.line_num)
            start = reader.line_num
    except csv.Error:
        raise BrokenQuoteError(start) from None
