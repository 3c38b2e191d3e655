"""Local paths and fsspec URLs."""

import errno
import glob
import hashlib
import os
import posixpath
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem, make_path_posix

from itr_dask.problems import InputError, without_credentials

Item = TypeVar("Item")
Result = TypeVar("Result")
_REQUESTS_AT_ONCE = 16
# Errors that say that the path is wrong, and not that the storage is failing.
_BAD_PATH = (PermissionError, FileNotFoundError, NotADirectoryError, NotImplementedError)
_BAD_PATH_CODES = {errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP}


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

    def _type(self) -> str | None:
        """fsspec's own `exists` and `isfile` may take a store that is down for an empty one."""
        self.fs.invalidate_cache()
        try:
            return str(self.fs.info(self.path)["type"])
        except (FileNotFoundError, NotADirectoryError):
            return None

    def exists(self) -> bool:
        return self._type() is not None

    def is_file(self) -> bool:
        return self._type() not in (None, "directory")

    def names(self, hidden: bool = False) -> list[str]:
        try:
            is_folder = self._type() == "directory"
        except PermissionError:
            # Rights to team/* allow listing that folder, and no question about the name team.
            is_folder = self.fs.isdir(self.path)
        try:
            listed = self.fs.ls(self.path, detail=False) if is_folder else []
        except FileNotFoundError:  # On an object store, a folder goes with its last file.
            listed = []
        paths = (path.rstrip("/") for path in listed)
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
        self.parent.make_folder()
        draft = self.beside("partial")
        try:
            with open(draft.path, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft.path, self.path)
        finally:
            draft.remove()

    def nearest_existing(self) -> "StoragePath":
        place = self
        while not place.exists() and place.parent.path not in ("", place.path):
            place = place.parent
        return place

    def make_folder(self) -> None:
        if self.is_local:
            os.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        if (found := self._type()) is None:
            return
        if found != "directory":
            # s3fs's `rm` passes over a refusal in silence.
            with suppress(FileNotFoundError):
                self.fs.rm_file(self.path)
        elif self.is_local or not glob.has_magic(self.path):
            self.fs.rm(self.path, recursive=True)
        else:
            # An object store's `rm` would take a name such as run[1] for a pattern.
            for path in self.fs.find(self.path):
                self.fs.rm_file(path)

    def beside(self, purpose: str, owner: str | None = None) -> "StoragePath":
        return self.parent / f"{self.hidden_name}.{purpose}-{owner or uuid.uuid4().hex[:8]}"

    @property
    def hidden_name(self) -> str:
        """With room for a suffix, where a name may have 255 bytes."""
        name = os.fsencode(self.name)
        return f".{self.name if len(name) <= 180 else hashlib.sha256(name).hexdigest()}"

    def check_free(self, overwrite: bool) -> None:
        """Fail now, and not after the work, if an output cannot go here."""
        with writing_to(self):
            if not overwrite and (self.is_file() or self.names()):
                raise InputError(
                    f"'{self}' exists already. Add --overwrite, or choose another path."
                )
            if self.is_local:
                folder = self.parent.nearest_existing()
                if folder.is_file() or not os.access(folder.path, os.W_OK):
                    raise InputError(f"Cannot write in '{folder}'. Choose another path.")
                if self._type() == "directory" and not os.access(self.path, os.W_OK):
                    raise InputError(f"Cannot write in '{self}'. Choose another path.")


def at_once(
    fs: fsspec.AbstractFileSystem, request: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """An object store is slow to answer, but takes many requests at a time."""
    if not fs.async_impl:  # Then the driver may not be thread-safe.
        return list(map(request, items))
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(request, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def writing_to(place: StoragePath) -> Iterator[None]:
    """Report a file system's refusal as wrong input."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, _BAD_PATH) and getattr(error, "errno", 0) not in _BAD_PATH_CODES:
            raise
        cause = str(getattr(error, "strerror", None) or error).rstrip(".") or "it is read-only"
        raise InputError(
            f"Cannot write in '{place}': {without_credentials(cause)}. "
            "Check the path, and the rights to list, add and delete files there."
        ) from None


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
