"""The bytes of a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import pyarrow as pa

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted
from itr_dask.tables.files import File

_DECOMPRESSORS: dict[bytes | tuple[bytes, ...], Any] = {
    b"\x1f\x8b": gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\\udc80-\\udcff]+")
_DAMAGE = (EOFError, UnicodeError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


@contextmanager
def open_text(file: File, start: int = 0) -> Iterator[BinaryIO]:
    """The file from byte `start`, counted after decompressing and turning UTF-16 into UTF-8."""
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(file.open())
            stream = stack.enter_context(decompressed(stream, file))
            if encoding := _wide_encoding(_peek(stream)):
                stream = pa.transcoding_input_stream(pa.input_stream(stream), encoding, "utf-8")
                while start and (skipped := len(stream.read(min(start, 2**20)))):
                    start -= skipped
            else:
                stream.seek(start)
            yield stream
    except _DAMAGE as error:
        raise InputError(
            f"'{file.name}' is damaged or cut short ({error}). Copy or export it again."
        ) from None


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether any byte was not UTF-8 and so was taken to be Windows-1252."""
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return _UNDECODED.sub(_as_windows_1252, content.decode(errors="surrogateescape")), True


def encoding_notices(names: list[str]) -> list[Notice]:
    message = (
        f"Not UTF-8, so read as Windows-1252: {quoted(names, most=3)}. "
        "If accented letters look wrong, save as UTF-8."
    )
    return [Notice("encoding-guessed", message)] if names else []


def _as_windows_1252(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _peek(stream: BinaryIO) -> bytes:
    head = stream.read(64)
    stream.seek(0)
    return head


def decompressed(stream: BinaryIO, file: File) -> Any:
    head = _peek(stream)
    for signature, decompress in _DECOMPRESSORS.items():
        if head.startswith(signature):
            return decompress(stream)
    if not head.startswith(b"PK\x03\x04"):
        return stream
    archive = zipfile.ZipFile(stream)
    members = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    members = [name for name in members if not name.endswith("/")]
    if len(members) != 1:
        raise InputError(
            f"'{file.name}' is an archive of {quoted(members, most=3)}. Unpack it and name the "
            "data file. If it is a spreadsheet, save it as .xlsx or CSV."
        )
    return archive.open(members[0])


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every other byte of its ASCII characters.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None
