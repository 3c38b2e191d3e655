"""A container's first process: runs the given command, and ends within seconds when asked to.

Dask alone may not. A worker whose scheduler has gone, or that is inside a fit, waits for SIGKILL.
"""

import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# A container's first process ignores the signals that it does not handle.
signal.signal(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def running(command: list[str], grace_seconds: float = 3) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace_seconds)
        process.kill()


def exit_code(command: list[str], grace_seconds: float = 3) -> int:
    """As a shell reports it."""
    with running(command, grace_seconds) as process:
        return code if (code := process.wait()) >= 0 else 128 - code


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        sys.exit(exit_code(sys.argv[1:]))
