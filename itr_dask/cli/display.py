"""Progress on standard error: a spinner on a terminal, plain lines elsewhere, and nothing else."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from itr_dask.cli.streams import duplicate
from itr_dask.runtime.progress import LOGGER, timed


@contextmanager
def showing_progress(quiet: bool) -> Iterator[None]:
    with ExitStack() as stack:
        stream = stack.enter_context(duplicate(sys.stderr))
        if not os.environ.get("ITR_DEBUG"):
            for output in (sys.stdout, sys.stderr):
                stack.enter_context(_muted(output))
        if not quiet:
            handler = _spinner(stack, stream) if stream.isatty() else _plain_lines(stream)
            LOGGER.setLevel(logging.DEBUG if stream.isatty() else logging.INFO)
            LOGGER.addHandler(handler)
            stack.callback(LOGGER.removeHandler, handler)
            stack.enter_context(timed())
        yield


@contextmanager
def _muted(output: TextIO) -> Iterator[None]:
    """XGBoost's tracker and the worker processes write to the descriptor itself, past Python."""
    output.flush()
    descriptor = output.fileno()
    original = os.dup(descriptor)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
    try:
        yield
    finally:
        output.flush()
        os.dup2(original, descriptor)
        os.close(original)


def _plain_lines(stream: TextIO) -> logging.Handler:
    handler = logging.StreamHandler(stream)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    return handler


def _spinner(stack: ExitStack, stream: TextIO) -> logging.Handler:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    progress = Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(file=stream),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = stack.enter_context(progress).add_task("Starting", total=None)
    return _Forward(lambda stage: progress.update(task, description=stage))


class _Forward(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self.show = show

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())
