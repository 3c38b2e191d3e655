"""How a command's outcome becomes an exit code, and a message if it failed."""

import os
import sys
from collections.abc import Callable

from itr_dask.problems import InputError, printable, without_credentials

FAILED, BAD_INPUT, REFUSED = 1, 2, 3
# What a shell reports for SIGINT and SIGPIPE.
INTERRUPTED, OUTPUT_CLOSED = 130, 141


class RefusedError(Exception):
    """The gate has refused a version, and the user wants that to fail the run."""


def ending(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, without_credentials(f"Error: {error}")
    if isinstance(error, RefusedError):
        return REFUSED, f"Refused: {error}"
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted."
    cause = without_credentials(str(error).partition("Stack trace:")[0].strip())
    lines = "\n  ".join(map(printable, cause.split("\n")))
    return FAILED, f"The run failed: {type(error).__name__}: {lines}"


def attempt(work: Callable[[], object]) -> int:
    try:
        work()
    except (Exception, KeyboardInterrupt) as error:
        code, message = ending(error)
        if code == FAILED and os.environ.get("ITR_DEBUG"):
            raise
        print(message + "\nSet ITR_DEBUG=1 to see where." * (code == FAILED), file=sys.stderr)
        return code
    return 0
