"""One file on any file system, whose errors give away no credential."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import BinaryIO

from fsspec import AbstractFileSystem

from itr_dask.problems import InputError, without_credentials


@dataclass(frozen=True, repr=False)
class File:
    system: AbstractFileSystem
    path: str
    size: int
    name: str  # For messages.
    keys: dict[str, str | None] = field(default_factory=dict)  # From key=value folders.

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        try:
            with self.system.open(self.path, "rb") as stream:
                yield stream
        except InputError:
            raise
        except Exception as error:
            if without_credentials(self.path) == self.path:
                raise
            raise ConnectionError(f"Cannot read '{self.name}': {type(error).__name__}") from None


def has_folders(system: AbstractFileSystem) -> bool:
    """A web address stands alone. If it is signed, any other request is refused."""
    return "http" not in system.protocol


@contextmanager
def readable(location: str) -> Iterator[None]:
    """Report a file system's refusal as wrong input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # An HTTP client's errors are of other classes, and quote the URL with its signature.
        if isinstance(error, OSError) or without_credentials(location) != location:
            raise unreachable(location, error) from None
        raise


def unreachable(location: str, error: Exception) -> InputError:
    name = without_credentials(location)
    # A library may quote any piece of the URL, so its words are dropped if the URL has a secret.
    cause = str(error).rstrip(".") if name == location else type(error).__name__
    return InputError(f"Cannot read '{name}': {cause}. Check the path and your access to it.")
