"""From a path, folder, glob or URL to the data files that it means, in order."""

import re
from dataclasses import replace
from glob import has_magic
from itertools import takewhile
from typing import Any
from urllib.parse import unquote
from uuid import uuid4

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted, without_credentials
from itr_dask.tables.commit_logs import committed
from itr_dask.tables.files import File, has_folders, unreachable
from itr_dask.tables.table_formats import refuse_table_below

PARQUET_SUFFIXES = {".parquet", ".parq", ".pq"}
# As the file systems name them.
_STAMPS = ("mtime", "created", "ETag", "etag", "LastModified", "last_modified", "generation")
_BESIDE_THE_DATA = re.compile(
    r"(^|/)([._][^/=]*(/|$)|(~\$|readme|thumbs\.db|desktop\.ini)[^/]*$)"
    r"|(\.(crc|md5|sha\d+|md|json|ya?ml|log)|\$folder\$|/)$",
    re.IGNORECASE,
)


def locate(location: str) -> tuple[AbstractFileSystem, str]:
    if not location.strip():
        raise InputError("The path of the data is empty. Name a file or a folder.")
    try:
        system, path = url_to_fs(location)  # Makes a local path absolute.
        system.invalidate_cache()
    except Exception as error:  # Every file system has errors of its own.
        raise unreachable(location, error) from None
    return system, path


def list_files(
    system: AbstractFileSystem, path: str, location: str
) -> tuple[list[File], list[Notice]]:
    name = without_credentials(location)
    try:
        root, found = _find(system, path)
    except Exception as error:
        raise unreachable(location, error) from None
    if root is None:
        files = [File(system, path, found[path]["size"], name)]
    else:
        files = _data_files(system, root, found, name)
    notices: list[Notice] = []
    # A lone file's folder, which may be vast, is listed only if Spark may have written it.
    if files and has_folders(system) and (root is not None or "/part-" in path):
        files, notices = committed(files, name, found if root == path else None, path)
    keys = dict.fromkeys(key for file in files if file.size != 0 for key in file.keys)
    files = [replace(file, keys=keys | file.keys) for file in files]
    if not files:
        raise InputError(f"There is no data file at '{name}'. Check the path.")
    if all(file.size == 0 for file in files):
        raise InputError(f"'{name}' is empty. Export the data again.")
    files, skipped = _without_strays(files)
    return files, notices + skipped


def file_stamps(location: str) -> list[Any]:
    """They change if any file there does. A file that does not say when it did, always has."""
    found = _find(*locate(location))[1]
    stamps = {path: [own[key] for key in _STAMPS if own.get(key)] for path, own in found.items()}
    return [(path, found[path]["size"], stamps[path] or uuid4().hex) for path in sorted(found)]


def _find(system: AbstractFileSystem, path: str) -> tuple[str | None, dict[str, Any]]:
    """The folder that was searched, or None for a single file, and what is in it."""
    try:
        details = system.info(path)
    except FileNotFoundError:
        if not has_magic(path):
            return path, {}
        root = "/".join(takewhile(lambda part: not has_magic(part), path.split("/")))
        matches = system.glob(path, detail=True)
    else:
        if details["type"] != "directory":
            return None, {path: details}
        root, matches = path, {path: details}
    found: dict[str, Any] = {}
    for match, details in matches.items():
        found |= _files_under(system, match, details)
    return root, found


def _files_under(system: AbstractFileSystem, path: str, details: dict[str, Any]) -> dict[str, Any]:
    if details.get("islink"):  # A listing describes the link, not what it points to.
        details = system.info(path)
    if details["type"] != "directory":
        return {path: details}
    found: dict[str, Any] = {}
    for inner, inner_details in system.find(path, detail=True).items():
        found |= _files_under(system, inner, inner_details)
    return found


def _data_files(
    system: AbstractFileSystem, root: str, found: dict[str, Any], name: str
) -> list[File]:
    files = []
    for path in sorted(found, key=_natural_order):
        relative = path.removeprefix(root).lstrip("/")
        # A glob that starts in a Delta table's own folder is later cut down to its current files.
        if not relative.startswith("_delta_log/"):
            refuse_table_below(path, relative)
        if not _BESIDE_THE_DATA.search(relative):
            shown = without_credentials(system.unstrip_protocol(path)) if "://" in name else path
            files.append(File(system, path, found[path]["size"], shown, _hive_keys(relative)))
    return files


def _without_strays(files: list[File]) -> tuple[list[File], list[Notice]]:
    # Hive writes Parquet files with no suffix.
    parquet = any(file.suffix in PARQUET_SUFFIXES and file.size != 0 for file in files)
    kept, skipped = [], []
    for file in files:
        if file.size == 0 or (parquet and file.suffix not in {*PARQUET_SUFFIXES, ""}):
            skipped.append(file.name)
        else:
            kept.append(file)
    reason = "empty or not Parquet" if parquet else "empty"
    notice = Notice("files-skipped", f"Skipped as {reason}: {quoted(skipped, most=3)}.")
    return kept, [notice] if skipped else []


def _hive_keys(relative: str) -> dict[str, str | None]:
    pairs = [folder.split("=", 1) for folder in relative.split("/")[:-1] if "=" in folder]
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def _natural_order(path: str) -> tuple[list[str | int], str]:
    """Puts part.2 before part.10."""
    pieces = re.split(r"([0-9]+)", path)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], path
