"""Create a file on condition that it does not exist, and find out whether a store can."""

import errno
import os
import random
import time
from contextlib import suppress
from http import HTTPStatus

from fsspec import AbstractFileSystem

from itr_dask.storage.paths import StoragePath, writing_to

# The pauses double, and come to between 6 and 13 seconds.
MOST_ATTEMPTS, FIRST_PAUSE_SECONDS = 9, 0.05
# What FAT, SMB shares and mounted buckets answer to a hard link. EINVAL is Windows' word for it.
_NO_HARD_LINKS = {
    errno.EPERM,
    errno.EACCES,
    errno.ENOSYS,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.EINVAL,
    errno.EMLINK,
}


class NoConditionalCreate(Exception):
    """The message says what the store lacks."""


def create(file: StoragePath, content: bytes) -> bool:
    """Write the file whole, unless it exists. Of writers with different content, one succeeds."""
    return _link(file, content) if file.is_local else _put(file, content)


def require_conditional_create(folder: StoragePath) -> None:
    """Try it on a hidden file, since a store that ignores the condition does not say so."""
    if not folder.is_local and _checks_then_writes(folder.fs):
        raise NoConditionalCreate("its fsspec driver checks for a file and then writes it")
    # On a disk, a folder made for the trial would stay behind.
    place = folder.nearest_existing() if folder.is_local else folder
    probe = (place / "itr").beside("probe")
    try:
        with writing_to(place):
            create(probe, b"first")
            if create(probe, b"second"):
                raise NoConditionalCreate("it ignores the condition (If-None-Match) and overwrites")
    except OSError as error:
        if _http_status(error) != HTTPStatus.BAD_REQUEST:
            raise
        # If this fails too, the condition was not the cause.
        probe.fs.pipe_file(probe.path, b"plain")
        raise NoConditionalCreate("it rejects a write with If-None-Match as invalid") from error
    finally:
        # A job may have the right to add files and none to delete them.
        with suppress(OSError):
            probe.remove()


def _checks_then_writes(fs: AbstractFileSystem) -> bool:
    """As fsspec does by default, which passes the trial and fails only in a race."""
    inherited = getattr(fs.pipe_file, "__func__", None) is AbstractFileSystem.pipe_file
    wrapped = getattr(fs, "fs", None)
    return inherited or (isinstance(wrapped, AbstractFileSystem) and _checks_then_writes(wrapped))


def _link(file: StoragePath, content: bytes) -> bool:
    draft = file.beside("partial")
    draft.write(content)
    try:
        os.link(draft.path, file.path)
    except FileExistsError:
        # NFS repeats a request whose reply was lost, and then finds our own link.
        return os.stat(draft.path).st_nlink > 1
    except OSError as error:
        if error.errno in _NO_HARD_LINKS:
            raise NoConditionalCreate("its file system has no hard links") from error
        raise
    finally:
        draft.remove()
    return True


def _put(file: StoragePath, content: bytes) -> bool:
    for attempt in range(MOST_ATTEMPTS):
        if attempt:
            time.sleep(FIRST_PAUSE_SECONDS * 2 ** (attempt - 1) * random.uniform(0.5, 1))
        try:
            file.fs.pipe_file(file.path, content, mode="create")
        except NotImplementedError as error:
            raise NoConditionalCreate("its fsspec driver does not implement it") from error
        except OSError as error:
            status = _http_status(error)
            if status == HTTPStatus.NOT_IMPLEMENTED or error.errno == errno.ENOSYS:
                raise NoConditionalCreate(
                    "it answers a write with If-None-Match by 'not implemented'"
                ) from error
            if status == HTTPStatus.PRECONDITION_FAILED or isinstance(error, FileExistsError):
                # botocore and s3fs repeat a request whose reply was lost, so it may be our own.
                with suppress(FileNotFoundError):
                    return file.read() == content
            # After a conflict, the other write is still under way and may yet fail.
            elif status != HTTPStatus.CONFLICT:
                raise
        else:
            return True
    raise RuntimeError(f"The store keeps reporting a conflicting write to '{file}'. Try again.")


def _http_status(error: OSError) -> int | None:
    """s3fs makes a plain OSError of most replies, and keeps botocore's error as its cause."""
    response = getattr(error.__cause__, "response", None)
    details = response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
    return details.get("HTTPStatusCode")
