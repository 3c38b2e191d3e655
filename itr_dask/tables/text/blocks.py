"""Cut a text file into blocks of whole rows, each of which a task can read alone."""

import re
from dataclasses import dataclass

from itr_dask.tables.files import File
from itr_dask.tables.text.layout import Layout, detect_layout
from itr_dask.tables.text.streams import open_text

# A digit and its delimiter become eight bytes, so this keeps a partition within 128 MB.
BLOCK_BYTES = 32 * 2**20
LOOKAHEAD_BYTES = 2**20
_LINE_END = re.compile(rb"\r*\n|\r")


@dataclass(frozen=True)
class Block:
    file: File
    layout: Layout
    start: int
    size: int
    first_line: int

    def content(self) -> bytes:
        with open_text(self.file, self.start) as stream:
            return stream.read(self.size)


def cut_into_blocks(file: File) -> list[Block]:
    layout = detect_layout(file)
    blocks: list[Block] = []
    start, line, held = layout.start, layout.first_line, b""
    with open_text(file, start) as stream:
        while True:
            more = stream.read(BLOCK_BYTES)
            held += more
            enough = BLOCK_BYTES + LOOKAHEAD_BYTES if more else BLOCK_BYTES
            while len(held) > enough and (size := _row_boundary(held)):
                blocks.append(Block(file, layout, start, size, line))
                line += held.count(b"\n", 0, size) or held.count(b"\r", 0, size)
                start, held = start + size, held[size:]
            if not more:
                last = [Block(file, layout, start, len(held), line)]
                return blocks + last if held or not blocks else blocks


def _row_boundary(held: bytes) -> int | None:
    """The first line end past the block size that is outside quotes.

    An inch mark spoils the count of quotes. Then the first line end is taken, and if that is
    inside quotes after all, parsing the block says so.
    """
    first, position, quotes = None, 0, 0
    for line_end in _LINE_END.finditer(held, BLOCK_BYTES):
        quotes += held.count(b'"', position, line_end.end())
        position = line_end.end()
        if quotes % 2 == 0:
            return position
        first = first or position
        if position > BLOCK_BYTES + LOOKAHEAD_BYTES:
            break
    return first
