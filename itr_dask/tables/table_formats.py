"""Delta, Hudi and Iceberg keep deleted and outdated rows in their folders. So a path that leads
into one must never be read as plain Parquet."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from glob import has_magic
from pathlib import Path, PurePosixPath

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from itr_dask.problems import InputError, without_credentials
from itr_dask.storage.paths import at_once
from itr_dask.tables.delta import Snapshot, read_snapshot
from itr_dask.tables.files import File, has_folders

_LOGS = {
    "Delta": re.compile(r"(^|/)_delta_log/"),
    "Hudi": re.compile(r"(^|/)\.hoodie/"),
    "Iceberg": re.compile(r"(^|/)metadata/[^/]*\.metadata\.json(\.gz)?$"),
}


def is_delta_table(system: AbstractFileSystem, folder: str) -> bool:
    # A user may be allowed to get a file, and to list nothing.
    with suppress(PermissionError):
        return has_folders(system) and bool(system.isdir(f"{folder}/_delta_log"))
    return False


def refuse_table_below(path: str, relative: str) -> None:
    """For a file that was found under a folder or by a glob, at `relative` within it."""
    for kind, log in _LOGS.items():
        if found := log.search(relative):
            raise _refusal(kind, path[: len(path) - len(relative) + found.start()].rstrip("/"))


def enclosing_snapshot(files: list[File], name: str) -> Snapshot | None:
    """If the files lie within a Delta table: those of them that are current."""
    if not has_folders(system := files[0].system):
        return None
    if is_local := isinstance(system, LocalFileSystem):
        # A path may lead into a table, or out of one, by .. or by a link.
        files = [replace(file, path=Path(file.path).resolve().as_posix()) for file in files]
    # A glob may reach into any number of tables and match no log. A folder's listing shows them.
    probed = files if is_local or has_magic(name) else files[:1]
    folders = {str(above) for file in probed for above in PurePosixPath(file.path).parents}
    for folder, kind in _tables_among(system, sorted(folders - {".", "/"}, key=len)).items():
        if kind != "Delta" or not all(file.path.startswith(f"{folder}/") for file in files):
            raise _refusal(kind, folder)
        snapshot, chosen = (
            read_snapshot(system, folder, without_credentials(folder)),
            {file.path for file in files},
        )
        if not (current := [file for file in snapshot.files if file.path in chosen]):
            raise InputError(
                f"'{name}' holds only outdated rows of a Delta table. Give the table's own folder."
            )
        return replace(snapshot, files=current)
    return None


def _tables_among(system: AbstractFileSystem, folders: list[str]) -> dict[str, str]:
    kinds = at_once(system, partial(_format_at, system), folders)
    return {folder: kind for folder, kind in zip(folders, kinds, strict=True) if kind}


def _format_at(system: AbstractFileSystem, folder: str) -> str | None:
    # A user may be allowed to read the files, and not the folders above them.
    with suppress(PermissionError):
        if is_delta_table(system, folder):
            return "Delta"
        if system.isdir(f"{folder}/.hoodie"):
            return "Hudi"
        logs = (
            system.ls(f"{folder}/metadata", detail=False)
            if system.isdir(f"{folder}/metadata")
            else []
        )
        if any(map(_LOGS["Iceberg"].search, logs)):
            return "Iceberg"
    return None


def _refusal(kind: str, folder: str) -> InputError:
    fix = (
        "Give that folder alone."
        if kind == "Delta"
        else "Export its current rows as plain Parquet."
    )
    return InputError(
        f"The data includes the {kind} table '{without_credentials(folder)}', whose files also "
        f"hold deleted and outdated rows. {fix}"
    )
