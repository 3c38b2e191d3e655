"""Never lose a trained rule because the place for it has failed."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from typing import TypeVar

from itr_dask.engine.runner import silence_limit
from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.problems import InputError
from itr_dask.progress import announce
from itr_dask.storage import StoragePath
from itr_dask.storage.claims import ContestedError

T = TypeVar("T")
LONGEST_PAUSE_SECONDS = 10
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
    """Try for the length of the timeout. The local copy is made at the first failure, since the
    job may be stopped while it waits."""
    try:
        return save()
    except Exception as error:
        failure = error
    deadline, pause = time.monotonic() + silence_limit(), 0.5
    if not (copy := _local_copy(rule)):
        announce("The rule could not be saved, and no local copy could be made")
    else:
        announce(f"The rule could not be saved, so a copy is in '{copy}'")
    while not (place.is_local or isinstance(failure, _REFUSALS)) and time.monotonic() < deadline:
        announce(f"Trying '{place}' again, for up to {deadline - time.monotonic():.0f} seconds")
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        try:
            result = (again or save)()
        except Exception as error:
            failure = error
        else:
            if copy:
                shutil.rmtree(copy, ignore_errors=True)
            return result
    if not copy:
        raise failure
    rescued = f"The rule is not lost: it is saved as the model folder '{copy}'."
    if isinstance(failure, InputError):
        raise InputError(f"{failure} {rescued}") from None
    raise OSError(f"Cannot save to '{place}': {str(failure).rstrip('.')}. {rescued}") from failure


def _local_copy(rule: FittedRule) -> str | None:
    for parent in (os.curdir, None):  # The second is the folder for temporary files.
        copy = None
        try:
            copy = os.path.abspath(tempfile.mkdtemp(prefix="itr-rescued-model-", dir=parent))
            for name, content in folder.files_of(rule).items():
                (StoragePath.of(copy) / name).write(content)
        except OSError:
            if copy:
                shutil.rmtree(copy, ignore_errors=True)
        else:
            return copy
    return None
