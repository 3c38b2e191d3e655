"""Local paths and fsspec URLs, and outputs that appear whole or not at all."""

import glob
import os
import posixpath
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

import fsspec
from fsspec.implementations.local import LocalFileSystem, make_path_posix

from itr_dask.problems import InputError, without_credentials

# An object store cannot rename a folder. While files are moved in, this one makes readers fail.
INCOMPLETE = "0-INCOMPLETE.parquet"


@dataclass(frozen=True)
class StoragePath:
    fs: fsspec.AbstractFileSystem
    # With forward slashes on every platform, as fsspec writes it.
    path: str

    @staticmethod
    def of(url: str) -> "StoragePath":
        if not url:
            raise InputError("A path is empty. Give a file or folder name.")
        try:
            fs, path = fsspec.core.url_to_fs(url)
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot open '{url.partition('://')[0]}://' paths: {error}") from None
        if not isinstance(fs, LocalFileSystem):
            return StoragePath(fs, path.rstrip("/") or "/")
        # An output must go where a link points, and not replace the link.
        if _is_link(path):
            path = make_path_posix(os.path.realpath(path))
        return StoragePath(fs, path)

    def __str__(self) -> str:
        """Without the credentials that the URL may have held."""
        return (
            self.path if self.is_local else without_credentials(self.fs.unstrip_protocol(self.path))
        )

    def __truediv__(self, name: str) -> "StoragePath":
        return StoragePath(self.fs, posixpath.join(self.path, name))

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def parent(self) -> "StoragePath":
        # The parent of C:/a is C:/, since C: means the working folder on that drive.
        dirname = os.path.dirname if self.is_local else posixpath.dirname
        return StoragePath(self.fs, dirname(self.path))

    def exists(self) -> bool:
        self.fs.invalidate_cache()
        return bool(self.fs.exists(self.path))

    def is_file(self) -> bool:
        return self.exists() and bool(self.fs.isfile(self.path))

    def names(self, hidden: bool = False) -> list[str]:
        if not self.exists() or self.is_file():
            return []
        paths = (path.rstrip("/") for path in self.fs.ls(self.path, detail=False))
        names = (posixpath.basename(path) for path in paths if path != self.path)
        return sorted(name for name in names if hidden or not name.startswith("."))

    def matches(self) -> list["StoragePath"]:
        """Itself, and whatever it matches as a glob."""
        found = self.fs.glob(self.path) if glob.has_magic(self.path) else []
        return [self, *(StoragePath(self.fs, path) for path in found)]

    def contains(self, other: "StoragePath") -> bool:
        """Whether the other is this place or lies in it. Neither need exist."""
        if self.is_local and other.is_local:
            outer = os.path.realpath(self.path)
            return any(_same_place(outer, each) for each in _upwards(os.path.realpath(other.path)))
        inside = f"{other.path}/".startswith(f"{self.path.rstrip('/')}/")
        return inside and type(self.fs) is type(other.fs)

    def open(self, mode: str) -> IO[bytes]:
        file: IO[bytes] = self.fs.open(self.path, mode)
        return file

    def read(self) -> bytes:
        return bytes(self.fs.cat_file(self.path))

    def write(self, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""
        if not self.is_local:
            self.fs.pipe_file(self.path, content)
            return
        with staged(self, overwrite=True) as draft, open(draft.path, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def nearest_existing(self) -> "StoragePath":
        place = self
        while not place.exists() and place.parent.path not in ("", place.path):
            place = place.parent
        return place

    def make_folder(self) -> None:
        if self.is_local:
            os.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        if not self.is_local and glob.has_magic(self.path):
            # An object store's `rm` would take a name such as run[1] for a pattern.
            for path in self.fs.find(self.path) if self.exists() else ():
                self.fs.rm_file(path)
        elif self.exists():
            self.fs.rm(self.path, recursive=True)

    def beside(self, purpose: str) -> "StoragePath":
        return self.parent / f".{self.name}.{purpose}-{uuid.uuid4().hex[:8]}"

    def check_free(self, overwrite: bool) -> None:
        """Fail now, and not after the work, if an output cannot go here."""
        if not overwrite and (self.is_file() or self.names()):
            raise InputError(f"'{self}' exists already. Add --overwrite, or choose another path.")
        if self.is_local:
            folder = self.parent.nearest_existing()
            if folder.is_file() or not os.access(folder.path, os.W_OK):
                raise InputError(f"Cannot write in '{folder}'. Choose another path.")


def _is_link(path: str) -> bool:
    """Unlike `os.path.islink`, true of a junction on Windows too."""
    folder, name = os.path.split(path)
    return not _same_name(os.path.realpath(path), os.path.join(os.path.realpath(folder), name))


def _upwards(path: str) -> Iterator[str]:
    yield path
    while (parent := os.path.dirname(path)) != path:
        yield (path := parent)


def _same_name(one: str, other: str) -> bool:
    # The root of a network share is written with or without a last separator.
    return os.path.normcase(os.path.join(one, "")) == os.path.normcase(os.path.join(other, ""))


def _same_place(one: str, other: str) -> bool:
    if _same_name(one, other):
        return True
    # Only the disk knows whether it ignores case, as on macOS, or is mounted twice.
    try:
        first, second = os.stat(one), os.stat(other)
    except OSError:
        return False
    # Some network drives give every file the number 0.
    return first.st_ino != 0 and os.path.samestat(first, second)


@contextmanager
def staged(target: StoragePath, overwrite: bool) -> Iterator[StoragePath]:
    """Give a hidden place to write a file or folder, and move it to the target at the end."""
    target.parent.make_folder()
    draft = target.beside("partial")
    try:
        yield draft
        target.check_free(overwrite)
        if target.is_local:
            _rename(draft, target)
        else:
            _move_objects(draft, target)
    finally:
        _discard(draft)


def _rename(draft: StoragePath, target: StoragePath) -> None:
    if draft.is_file() or not target.exists():
        os.replace(draft.path, target.path)
        return
    earlier = target.beside("replaced")
    os.rename(target.path, earlier.path)
    try:
        os.rename(draft.path, target.path)
    except BaseException:
        os.rename(earlier.path, target.path)
        raise
    _discard(earlier)


def _move_objects(draft: StoragePath, target: StoragePath) -> None:
    if draft.is_file():
        draft.fs.cp_file(draft.path, target.path)
        return
    earlier, names = target.names(), draft.names()
    (target / INCOMPLETE).write(b"This output was not written to the end. Run the job again.\n")
    for name in names:
        draft.fs.cp_file((draft / name).path, (target / name).path)
    for name in [*(set(earlier) - {*names, INCOMPLETE}), INCOMPLETE]:
        (target / name).remove()


def _discard(place: StoragePath) -> None:
    # After an interruption, a worker may still add a file while the folder is being emptied.
    for _ in range(5):
        with suppress(OSError):
            place.remove()
            return
        time.sleep(0.2)
