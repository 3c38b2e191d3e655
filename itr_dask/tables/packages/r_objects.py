"""R's objects, as the rdata library parses them, and their plain values. Nothing is evaluated.

rdata's own conversion is not used: it fails on a whole file for one odd attribute, and misspells
numbers.
"""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from itr_dask.runtime.extras import import_extra
from itr_dask.tables.files import File
from itr_dask.tables.text.streams import decode, decompressed

# One of rdata's `RObject`s.
Node = Any
_LATIN1, _UTF8, _RAW = 1 << 2, 1 << 3, 24
# The low word of the NaN that stands for NA.
_NA_PAYLOAD = 1954


class RFile:
    def __init__(self, file: File, stream: Any) -> None:
        parser = import_extra("rdata", "r", f"Reading '{file.name}'").parser
        content = decompressed(stream, file).read()
        try:
            parsed = parser.parse_data(content, expand_altrep=False, extension=file.suffix)
        except NotImplementedError as error:
            if "RAW" not in str(error):
                raise
            parsed = _parse_with_raw_vectors(parser, content)
        self.root: Node = parsed.object
        self.guessed_encoding = False
        self._native = "ascii"
        with suppress(LookupError):
            self._native = codecs.lookup(parsed.extra.encoding or "ascii").name

    def named(self, node: Node | None) -> Iterator[tuple[str, Node]]:
        """A workspace is a linked list of named objects, and so are an object's attributes."""
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            yield str(self._text(symbol.value)), node.value[0]
            node = node.value[1]

    def attributes(self, node: Node) -> dict[str, Node]:
        return dict(self.named(node.value[2] if _is_altrep(node) else node.attributes))

    def attribute(self, node: Node, name: str) -> list[Any]:
        found = self.attributes(node).get(name)
        return [] if found is None else list(self.values(found))

    def values(self, node: Node) -> Any:
        """An array of numbers or of text, or a list of nodes. A TypeError for anything else."""
        kind = node.info.type.name
        if kind == "STR":
            return np.array([self._text(each) for each in node.value], dtype=object)
        if kind in ("LGL", "INT", "REAL", "VEC"):
            return node.value
        if not _is_altrep(node):
            raise TypeError(kind)
        about, state, _ = node.value
        name = str(self._text((about.value[0].referenced_object or about.value[0]).value))
        if name in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            return (start + step * np.arange(length)).astype("i4" if "int" in name else "f8")
        if name == "deferred_string":
            return _as_character(self.values(state.value[0]), int(self.values(state.value[1])[0]))
        if name.startswith("wrap_"):
            return self.values(state.value[0])
        if name.startswith("arrow::"):
            return self.values(state)
        raise TypeError(name)

    def _text(self, node: Node) -> str | None:
        if node.value is None:
            return None
        # R takes its latin1 to be Windows-1252.
        marked = "cp1252" if node.info.gp & _LATIN1 else "utf-8" if node.info.gp & _UTF8 else None
        try:
            return str(node.value.decode(marked or self._native))
        except UnicodeDecodeError:
            text, guessed = decode(node.value)
            self.guessed_encoding |= guessed
            return text


def _is_altrep(node: Node) -> bool:
    return bool(node.info.type.name == "ALTREP")


def _as_character(numbers: Any, scipen: int) -> Any:
    """R saves `as.character(x)` as the numbers, and spells them when they are read."""
    if numbers.dtype.kind == "i":
        return np.array([None if n is None else str(n) for n in numbers.tolist()], dtype=object)
    distinct, places = np.unique(numbers, return_inverse=True)
    texts = np.array([_spelled(each, scipen) for each in distinct], dtype=object)[places]
    texts[np.isnan(numbers) & (numbers.view(np.uint64) & 0xFFFFFFFF == _NA_PAYLOAD)] = None
    return texts


def _spelled(number: float, scipen: int) -> str:
    """With up to 15 significant digits, in the shorter notation."""
    if not np.isfinite(number):
        return "NaN" if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    scientific = np.format_float_scientific(rounded, trim="-")
    fixed = (
        f"{number:.0f}" if abs(number) >= 1e15 else np.format_float_positional(rounded, trim="-")
    )
    return str(scientific if len(fixed) > len(scientific) + scipen else fixed)


def _parse_with_raw_vectors(parser: Any, content: bytes) -> Any:
    """rdata stops at a vector of bytes, as in a database's blob. This steps over it."""
    from rdata.parser._parser import parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, *arguments: Any, **options: Any) -> Any:
            start, flags = self.file.tell(), self.parse_int()
            if flags & 0xFF != _RAW or options.get("info_int") is not None:
                self.file.seek(start)
                return super().parse_R_object(*arguments, **options)
            info, value = parse_r_object_info(flags), self.parse_string(self.parse_int())
            return parser.RObject(
                info, value, self.parse_R_object(*arguments) if info.attributes else None
            )

    header, _, body = content.partition(b"X\n")
    if header not in (b"", b"RDX2\n", b"RDX3\n"):
        raise NotImplementedError("it has a raw vector, and is not in R's usual binary format")
    return Parser(memoryview(body), expand_altrep=False, altrep_constructor_dict={}).parse_all()
