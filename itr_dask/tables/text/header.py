"""Judge the first rows of a file: whether they were split well, and which is the header."""

from collections import Counter
from itertools import takewhile

from itr_dask.tables.text.rows import Row
from itr_dask.values.spelling import MISSING, looks_numeric


def usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def delimiter_fit(rows: list[Row], delimiter: str, padded: bool) -> float:
    """How well a delimiter explains the sample."""
    if not rows:
        return float("-inf")
    header, *body = rows[header_place(rows) :]
    if len(header.cells) == 1:
        return 0
    if not padded and not all(header.cells[1:]):  # Runs of spaces line these columns up.
        return 0
    width = usual_width([header, *body])
    if width == 1 and delimiter == " ":  # One column, with a space in its name.
        return 0
    fitting = sum(len(row.cells) == width for row in body) if width > 1 else 0
    agrees = width - len(header.cells) in (0, 1)
    # A wrong split leaves quotes and the real delimiter inside the cells.
    leftovers = _holds(header, '"\t|;') + any(_holds(row, '"\t') for row in body[:1])
    # Even a poor fit beats one column, so that the ragged row is reported.
    return max(2 * agrees + fitting - (len(body) - fitting) / 2 - leftovers, 0.5)


def header_place(rows: list[Row]) -> int:
    """The first row that is mostly filled, unless a better row of names precedes the values."""
    width = usual_width(rows)
    fullest = max(row.filled for row in rows if len(row.cells) == width)
    first = next(
        place
        for place, row in enumerate(rows)
        if 2 * row.filled > fullest or (width == 2 and len(row.cells) == 2 and not row.cells[0])
    )

    def has_no_values(row: Row) -> bool:
        values = (looks_numeric(cell) or cell in MISSING for cell in row.cells if cell)
        return len(row.cells) != width or not any(values)

    def likeness(place: int) -> tuple[bool, bool, int, bool]:
        row = rows[place]
        no_gap_below = row.stop == rows[place + 1].start
        return len(row.cells) == width, len(row.cells) == width - 1, row.filled, no_gap_below

    stop = first + 1 + len(list(takewhile(has_no_values, rows[first + 1 :])))
    return first if stop == len(rows) else max(range(first, stop), key=likeness)


def _holds(row: Row, characters: str) -> bool:
    return any(character in cell for cell in row.cells for character in characters)
