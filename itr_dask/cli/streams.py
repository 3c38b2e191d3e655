"""Standard streams that may have no reader: closed early, as by `head`, or from the start."""

import errno
import io
import os
import sys
from typing import Any, TextIO


class Outlet(io.FileIO):
    """Drops what nobody reads. So a broken pipe that is raised is the job's own, and a failure."""

    broken = False

    def write(self, data: Any, /) -> int:
        if not self.broken:
            try:
                return super().write(data)
            except OSError as error:
                # After any error, or Python would meet it again as it flushes at exit.
                self.broken = True
                if not _reader_left(error):
                    raise
        return len(data)


def _reader_left(error: OSError) -> bool:
    return isinstance(error, ConnectionError) or (os.name == "nt" and error.errno == errno.EINVAL)


def guard_standard_streams() -> Outlet:
    """Returns the outlet of standard output."""
    _fill_closed_descriptors()
    output, errors = Outlet(1, "w", closefd=False), Outlet(2, "w", closefd=False)
    sys.stdout = _guarded(sys.stdout, output, by_line=False)
    sys.stderr = _guarded(sys.stderr, errors, by_line=True)
    return output


def duplicate(stream: TextIO) -> TextIO:
    """Writes to the same place, even after the stream's descriptor is pointed elsewhere."""
    descriptor = os.dup(stream.fileno())
    return io.TextIOWrapper(io.BufferedWriter(Outlet(descriptor, "w")), line_buffering=True)


def _fill_closed_descriptors() -> None:
    """Or else the next file or socket would take the number, and get what libraries print."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _guarded(stream: TextIO | None, outlet: Outlet, by_line: bool) -> TextIO:
    # A label that the locale cannot spell must not fail a job that is done.
    errors = "backslashreplace"
    # A terminal is no pipe, and on Windows it needs Python's own stream.
    if isinstance(stream, io.TextIOWrapper) and stream.isatty():
        stream.reconfigure(errors=errors)
        return stream
    encoding = stream.encoding if stream else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(outlet), encoding, errors, line_buffering=by_line)
