"""The folder of --checkpoint. It belongs to one job: one version, set of options and data."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any

from distributed import Future

from itr_dask.arrays import RowArrays
from itr_dask.engine.preflight import build_reader
from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted, without_credentials
from itr_dask.results import inline
from itr_dask.runtime.progress import announce
from itr_dask.runtime.resuming import Place, at
from itr_dask.storage import StoragePath
from itr_dask.storage.claims import claimed
from itr_dask.storage.paths import at_once, writing_to
from itr_dask.storage.sealed import DamagedError, pickled, read_sealed, seal, write_sealed

LIBRARIES = ("dask", "numpy", "pandas", "pyarrow", "scipy", "xgboost")
JOB = "job"
# Says that the first run made the folder of --checkpoint itself, so that the last may remove it.
MADE = ".made"
# All that a checkpoint ever writes, with the drafts of those files.
OURS = re.compile(r"\.*(job|made|[0-9a-f]{32}(-0)?)(\.partial-[0-9a-f]{8})?")


@dataclass(frozen=True)
class Finished:
    """The result of a command that takes --checkpoint."""

    result: Any = field(metadata=inline())
    resumed: bool

    @property
    def warnings(self) -> list[Notice]:
        return list(self.result.warnings)


class Checkpoint:
    """Without a `folder`, it keeps nothing."""

    def __init__(self, folder: StoragePath | None = None, is_new: bool = False) -> None:
        self.folder, self.resumed, self.identity = folder, False, ""
        self._kept: set[str] = set()
        self._is_new, self._has_failed = is_new, False

    @contextmanager
    def of_job(self, options: Mapping[str, Any], **inputs: Any) -> Iterator[None]:
        """Within this, steps are kept. `inputs` stand for what the job reads, each by its noun."""
        if not self.folder:
            yield
            return
        facts = {"versions": _versions(), "options": options} | {
            k: {k: v} for k, v in inputs.items()
        }
        # As hashes: a condition may name a patient.
        job = {kind: {name: _hash(v) for name, v in own.items()} for kind, own in facts.items()}
        self.identity = _hash(job)
        with writing_to(self.folder):
            self._kept = set(filter(OURS.fullmatch, self.folder.names()))
            if self._kept and (change := self._change_from(job)):
                announce(f"Starting afresh, since {change}")
                self.clear()
            elif self._kept:
                announce(f"Going on from the checkpoint in '{self.folder}'")
            write_sealed(self.folder / JOB, JOB, pickled(job))
            if self._is_new:
                (self.folder / MADE).write(b"")
        with at(Place(self, self.identity)):
            yield

    def _change_from(self, job: dict[str, dict[str, str]]) -> str | None:
        assert self.folder
        try:
            earlier, _ = read_sealed(self.folder / JOB, JOB)
        except (DamagedError, FileNotFoundError):
            return "the checkpoint is damaged"
        for kind, own in job.items():
            if (theirs := earlier.get(kind, {})) != own:
                names = [name for name in own | theirs if own.get(name) != theirs.get(name)]
                details = f": {quoted(names)}" if names != [kind] else ""
                return f"the checkpoint is of a job with other {kind}{details}"
        return None

    def read(self, key: str) -> tuple[Any, str] | None:
        if not self.folder or key not in self._kept:
            return None
        try:
            found = read_sealed(self.folder / key, self.identity + key)
        except (DamagedError, FileNotFoundError):
            announce("A step in the checkpoint is damaged, so it is run again")
            return None
        self.resumed = True
        return found

    def write(self, key: str, value: Any) -> str:
        assert self.folder
        content = pickled(value, refused=(RowArrays, Future))
        try:
            write_sealed(self.folder / key, self.identity + key, content)
        except Exception as error:  # Every file system has errors of its own.
            if not self._has_failed:
                self._has_failed, cause = True, without_credentials(str(error))
                announce(f"The checkpoint could not keep a step, and the job goes on: {cause}")
        return seal(self.identity + key, content)

    def clear(self) -> None:
        folder = self.folder
        assert folder
        # With the record of the job gone first, whatever stays is never trusted.
        (folder / JOB).remove()
        names = list(filter(OURS.fullmatch, folder.names(hidden=True)))
        at_once(folder.fs, lambda name: (folder / name).remove(), names)
        self._kept = set()


NO_CHECKPOINT = Checkpoint()


@contextmanager
def checkpointing(path: str | None, command: str, others: Sequence[str]) -> Iterator[Checkpoint]:
    """It is removed if all goes well. `others` are the paths that the job reads and writes."""
    if not path:
        yield NO_CHECKPOINT
        return
    # A folder of our own, so that nothing else there is touched.
    folder = (given := StoragePath.of(path)) / f"itr-{command}"
    for other in map(StoragePath.of, others):
        if other.contains(folder) or folder.contains(other):
            raise InputError(
                f"--checkpoint would use '{folder}', which overlaps '{other}'. "
                "Give it another folder."
            )
    with writing_to(given):
        is_new = given.is_local and (not given.exists() or (folder / MADE).exists())
        if given.is_file() or folder.is_file():
            raise InputError(f"--checkpoint needs the folder '{folder}', but a file is in the way.")
        if foreign := [name for name in folder.names() if not OURS.fullmatch(name)]:
            raise InputError(
                f"--checkpoint would use '{folder}', which holds other things, such as "
                f"{quoted(foreign, 3)}. Give it another folder."
            )
    with ExitStack() as stack:
        for each in [given] * is_new + [folder] if given.is_local else ():
            stack.callback(_remove_if_empty, each)
        with claimed(folder, folder / JOB):
            yield (checkpoint := Checkpoint(folder, is_new))
            # The result is safe, and the next job clears what stays.
            with suppress(Exception):
                checkpoint.clear()


def _remove_if_empty(folder: StoragePath) -> None:
    with suppress(OSError):
        os.rmdir(folder.path)


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()


@cache
def _versions() -> dict[str, str]:
    others = {name: import_module(name).__version__ for name in LIBRARIES}
    return {"itr-dask": build_reader()()} | others
