"""A job's private folder in each process, and the files in it.

A file goes when the last rows that use it do, and the folder with its last file or with the job.
The folder lies in Dask's workspace, whose locks tell the next job that its process was killed.
"""

import errno
import logging
import os
import shutil
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import dask
import distributed
from distributed.diskutils import WorkDir, WorkSpace

from itr_dask.problems import size

PREFIX = "itr-rows-"
_folders: weakref.WeakValueDictionary[str, WorkDir] = weakref.WeakValueDictionary()
_ended: set[str] = set()
_lock = threading.Lock()
# Those of this process. Dask receives rows in threads that know of no worker.
WORKERS: weakref.WeakSet[distributed.Worker] = weakref.WeakSet()


class DiskFullError(OSError):
    @staticmethod
    def here() -> "DiskFullError":
        folder = workspace().base_dir
        return DiskFullError(
            f"The disk that holds a worker's rows is full: '{folder}', on a disk of "
            f"{size(shutil.disk_usage(folder).total)}. Free some space, use more workers, or give "
            "them a --local-directory on a larger disk."
        )


def workspace() -> WorkSpace:
    """Beside this worker's own folder, or else where Dask would put one."""
    for worker in WORKERS:
        return WorkSpace(os.path.dirname(worker.local_directory))
    parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
    return WorkSpace(os.path.join(parent, "dask-scratch-space"))


def remove_leftovers() -> None:
    """Of killed processes, which Dask does whenever it makes a folder."""
    logging.getLogger("distributed.diskutils").setLevel(logging.WARNING)
    with suppress(OSError):
        workspace().new_work_dir(prefix=PREFIX).release()


@contextmanager
def naming_a_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise DiskFullError.here() from None


@dataclass(frozen=True)
class Scratch:
    # The most rows of a boosted fit, if not all: XGBoost keeps some bytes of each in memory.
    thinned_rows: int | None
    # Fewer bytes are not worth a file.
    least_bytes: int = 2**17
    job: str = field(default_factory=lambda: uuid.uuid4().hex)

    def folder(self) -> WorkDir:
        """Only its owner may enter it."""
        with _lock, naming_a_full_disk():
            if self.job in _ended:
                raise distributed.CancelledError
            folder = _folders.get(self.job) or workspace().new_work_dir(prefix=PREFIX)
            _folders[self.job] = folder
            return folder

    def remove(self) -> None:
        """From this process, for good: a task that is still running can write no more."""
        with _lock:
            _ended.add(self.job)
            if folder := _folders.get(self.job):
                folder.release()
        remove_leftovers()


class File:
    def __init__(self, scratch: Scratch, pieces: Iterable[Any]) -> None:
        """`pieces` are contiguous arrays."""
        self.folder = scratch.folder()
        with naming_a_full_disk():
            descriptor, self.path = tempfile.mkstemp(dir=self.folder.dir_path)
            weakref.finalize(self, _remove, self.path)
            with open(descriptor, "wb") as file:
                file.writelines(pieces)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)
