"""Read Universal Binary JSON, as far as XGBoost writes it. Typed arrays become NumPy's."""

import io
import struct
from typing import Any

import numpy as np

_NUMBERS = {b"i": "b", b"U": "B", b"I": "h", b"l": "i", b"L": "q", b"d": "f", b"D": "d"}
_CONSTANTS = {b"T": True, b"F": False, b"Z": None}


def parse_ubjson(content: bytes) -> Any:
    stream = io.BytesIO(content)
    return _value(stream, stream.read(1))


def _value(stream: io.BytesIO, marker: bytes) -> Any:
    if marker in _NUMBERS:
        layout = ">" + _NUMBERS[marker]
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]
    if marker == b"S":
        return _text(stream, stream.read(1))
    if marker == b"[":
        return _array(stream)
    if marker == b"{":
        entries = {}
        while (marker := stream.read(1)) != b"}":
            key = _text(stream, marker)
            entries[key] = _value(stream, stream.read(1))
        return entries
    return _CONSTANTS[marker]


def _text(stream: io.BytesIO, marker: bytes) -> str:
    return stream.read(_value(stream, marker)).decode()


def _array(stream: io.BytesIO) -> Any:
    """XGBoost always gives the count, after a #."""
    if stream.read(1) == b"#":
        return [_value(stream, stream.read(1)) for _ in range(_value(stream, stream.read(1)))]
    dtype = np.dtype(">" + _NUMBERS[stream.read(2)[:1]])
    count = _value(stream, stream.read(1))
    return np.frombuffer(stream.read(count * dtype.itemsize), dtype)
