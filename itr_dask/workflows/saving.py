"""Never lose a trained rule because the place for it has failed."""

import math
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from itr_dask.engine.runner import silence_limit
from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.problems import InputError
from itr_dask.runtime.progress import announce
from itr_dask.storage import StoragePath
from itr_dask.storage.claims import ContestedError

T = TypeVar("T")
SLOW_SECONDS = 10
# Answers of a store that is up, which a later attempt would get too.
_REFUSALS = (InputError, ContestedError, PermissionError, FileNotFoundError)


def save_model(place: StoragePath, rule: FittedRule, overwrite: bool) -> None:
    def again() -> None:
        # The failure may have come after the manifest was stored.
        folder.write(place, rule, overwrite or folder.holds(place, rule))

    saved_or_rescued(rule, place, lambda: folder.write(place, rule, overwrite), again)


def saved_or_rescued(
    rule: FittedRule,
    place: StoragePath,
    save: Callable[[], T],
    again: Callable[[], T] | None = None,
) -> T:
    """Try for the length of the timeout. The local copy is made at the first sign of trouble,
    since the job may be stopped while it waits."""
    spare = _Spare(rule)
    # A store that is silent, and not refusing, keeps its client waiting for minutes.
    timer = threading.Timer(SLOW_SECONDS, spare.make)
    timer.start()
    try:
        result = _persisting(place, save, again or save, spare.make)
    except Exception as error:
        if not spare.path:
            raise
        raise _with_spare(error, place, spare.path) from error
    finally:
        timer.cancel()
        timer.join()
    if spare.path:
        shutil.rmtree(spare.path, ignore_errors=True)
    return result


def _persisting(
    place: StoragePath,
    save: Callable[[], T],
    again: Callable[[], T],
    on_failure: Callable[[], None],
) -> T:
    deadline, pause = math.inf, 0.5
    while True:
        try:
            return save()
        except Exception as error:
            on_failure()
            deadline = min(deadline, time.monotonic() + silence_limit())
            if place.is_local or isinstance(error, _REFUSALS) or time.monotonic() > deadline:
                raise
        announce(f"Trying '{place}' again, for up to {deadline - time.monotonic():.0f} seconds")
        time.sleep(pause)
        save, pause = again, min(2 * pause, SLOW_SECONDS)


def _with_spare(error: Exception, place: StoragePath, copy: str) -> Exception:
    rescued = f"The rule is not lost: it is saved as the model folder '{copy}'."
    if isinstance(error, InputError):
        return InputError(f"{error} {rescued}")
    return OSError(f"Cannot save to '{place}': {str(error).rstrip('.')}. {rescued}")


class _Spare:
    """A copy of the rule on this machine, made once."""

    def __init__(self, rule: FittedRule) -> None:
        self._rule, self._lock = rule, threading.Lock()
        self.path: str | None = None

    def make(self) -> None:
        with self._lock:
            for parent in (os.curdir, None):  # The second is the folder for temporary files.
                with suppress(OSError):
                    self.path = self.path or self._write_in(parent)

    def _write_in(self, parent: str | None) -> str:
        path = os.path.abspath(tempfile.mkdtemp(prefix="itr-rescued-model-", dir=parent))
        try:
            for name, content in folder.files_of(self._rule).items():
                (StoragePath.of(path) / name).write(content)
        except OSError:
            shutil.rmtree(path, ignore_errors=True)
            raise
        announce(f"The rule is not saved yet, so a copy is in '{path}'")
        return path
