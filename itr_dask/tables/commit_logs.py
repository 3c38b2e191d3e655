"""Databricks, Spark's streams and Redshift leave files of failed and replaced writes in a folder,
and list those that count. Read with the rest, their rows would come twice."""

import json
import posixpath
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from fsspec import AbstractFileSystem

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted, without_credentials
from itr_dask.storage import INCOMPLETE
from itr_dask.storage.paths import at_once
from itr_dask.tables.files import File

_TRANSACTION = re.compile(r"-tid-(\d+)-")
_SLICE = re.compile(r"(\d{4}_part_\d+|\d{3})(\..*)?")
_BATCH = re.compile(r"(\d+)(\.compact)?")


@dataclass
class _Folder:
    system: AbstractFileSystem
    path: str
    names: Collection[str]
    # Those of the chosen files that lie in it or in its key=value folders, by their path from it.
    files: dict[str, File]
    # Whether they are all of its files, so that one that is not among them is lost.
    is_whole: bool
    uncommitted: set[str] = field(default_factory=set)
    logs: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return without_credentials(self.path)

    def read(self, name: str) -> bytes:
        return bytes(self.system.cat_file(f"{self.path}/{name}"))

    def transactions(self, marker: str) -> set[str]:
        return {name.removeprefix(marker) for name in self.names if name.startswith(marker)}


def committed(
    files: list[File], name: str, listed: Collection[str] | None, root: str
) -> tuple[list[File], list[Notice]]:
    """If the data is a whole folder, `listed` has every file under that `root`."""
    system = files[0].system
    folders = _folders(files, listed, root)
    at_once(system, _examine, folders)
    _require_whole_transactions(folders)
    skipped = {each.files[own].path for each in folders for own in each.uncommitted}
    logs = {f"{each.path}/{own}" for each in folders for own in each.logs}
    kept = [file for file in files if file.path not in skipped and file.path not in logs]
    if skipped and not kept:
        raise InputError(
            f"'{name}' holds only files of writes that failed, were replaced or are under way. "
            "Give the whole folder, once a write to it has succeeded."
        )
    notices = [Notice("unfinished-write", doubt) for each in folders for doubt in each.doubts]
    if names := [file.name for file in files if file.path in skipped and file.path not in logs]:
        message = f"Skipped, as their writer does not list them as current: {quoted(names, 3)}."
        notices.append(Notice("files-skipped", message))
    return kept, notices


def _folders(files: list[File], listed: Collection[str] | None, root: str) -> list[_Folder]:
    system, held = files[0].system, dict[str, dict[str, File]]()
    for file in files:
        folder = posixpath.dirname(file.path)
        while True:
            held.setdefault(folder, {})[file.path.removeprefix(folder).lstrip("/")] = file
            if "=" not in posixpath.basename(folder):
                break
            folder = posixpath.dirname(folder)
    known: dict[str, set[str]] = {}
    for path in listed or ():
        while len(path) > len(root):
            path, name = posixpath.split(path)
            known.setdefault(path, set()).add(name)

    def folder_at(path: str) -> _Folder:
        names = known.get(path, set())
        # A user may be allowed to read the files, and not to list the folders.
        with suppress(PermissionError, FileNotFoundError):
            names = names or {posixpath.basename(p.rstrip("/")) for p in system.ls(path, False)}
        return _Folder(system, path, names, held[path], path in known)

    return at_once(system, folder_at, list(held))


def _examine(folder: _Folder) -> None:
    if INCOMPLETE in folder.names:
        raise InputError(
            f"'{folder}' is an output that was not written to the end. Run the job that wrote it "
            "again, or wait for it if it still runs."
        )
    if "_temporary" in folder.names and "_SUCCESS" not in folder.names:
        folder.doubts.append(
            f"'{folder}' has a _temporary folder and no _SUCCESS file, so the job that wrote it "
            "has failed or still runs. Rows may be missing."
        )
    if folder.transactions("_started_") or folder.transactions("_committed_"):
        _databricks(folder)
    if "_spark_metadata" in folder.names:
        _spark_stream(folder)
    for name in folder.names:
        if name.endswith("manifest") and folder.system.isfile(f"{folder.path}/{name}"):
            _redshift(folder, name)


def _databricks(folder: _Folder) -> None:
    """Each folder has markers of its own. Old ones are cleaned away, and their files stay."""
    added, removed = set[str](), set[str]()
    started, ended = folder.transactions("_started_"), folder.transactions("_committed_")
    for transaction in ended:
        with _reading(folder, f"_committed_{transaction}"):
            changes = json.loads(folder.read(f"_committed_{transaction}"))
            added.update(changes["added"])
            removed.update(changes.get("removed", ()))
    marked, still_open = started | ended, started - ended
    for name in (name for name in folder.files if "/" not in name):
        own = _TRANSACTION.search(name)
        if name in removed or (name not in added and own and own[1] in marked):
            folder.uncommitted.add(name)
        elif name not in added and not own and still_open:
            raise InputError(
                f"A write to '{folder}' was started and never committed, and '{name}' may be part "
                "of it. Run VACUUM on the folder in Databricks, or write it again."
            )
    if lost := sorted(added - removed - set(folder.names)):
        folder.doubts.append(f"'{folder}' lacks {quoted(lost, 2)}, which Databricks committed.")


def _require_whole_transactions(folders: list[_Folder]) -> None:
    ended = {one for each in folders for one in each.transactions("_committed_")}
    for folder in folders:
        still_open = folder.transactions("_started_") - folder.transactions("_committed_")
        if split := still_open & ended:
            raise InputError(
                f"The write {min(split)} was committed in other folders, but not in '{folder}', "
                "so its rows are not all there. Wait for it to end, or write the data again."
            )


def _spark_stream(folder: _Folder) -> None:
    """The log has a file for each batch. A compact one stands for all that came before it."""
    paths = folder.system.ls(f"{folder.path}/_spark_metadata", False)
    found = filter(None, (_BATCH.fullmatch(posixpath.basename(path)) for path in paths))
    batches = {int(each[1]): each[0] for each in sorted(found, key=lambda each: each[0])}
    first = max((number for number, name in batches.items() if "." in name), default=0)
    current: dict[str, bool] = {}
    for number in range(first, max(batches, default=-1) + 1):
        with _reading(folder, name := f"_spark_metadata/{batches.get(number, number)}"):
            version, *lines = folder.read(name).splitlines()
            if version.strip() != b"v1":
                raise ValueError
            for entry in map(json.loads, filter(None, lines)):
                current[entry["path"]] = entry.get("action") != "delete"
    urls = [url for url, counts in current.items() if counts]
    kept = _located(folder, urls, "_spark_metadata")
    folder.uncommitted |= set(folder.files) - set(kept.values())


def _redshift(folder: _Folder, name: str) -> None:
    """UNLOAD TO 'folder/visits_' writes visits_manifest, and speaks for no other prefix."""
    with folder.system.open(f"{folder.path}/{name}", "rb") as stream:
        if not re.match(rb'\s*\{.*"entries"', stream.read(2**16), re.DOTALL):
            return
    folder.logs.add(name)
    prefix = name.removesuffix("manifest")
    # Another unload's prefix may start with this one's.
    longer = [each for each in folder.names if each.endswith("manifest") and len(each) > len(name)]
    others = (name, *(each.removesuffix("manifest") for each in longer))
    if not (own := {n for n in folder.files if n.startswith(prefix) and not n.startswith(others)}):
        return
    with _reading(folder, name):
        entries: dict[str, Any] = {e["url"]: e for e in json.loads(folder.read(name))["entries"]}
        sizes = {url: e.get("meta", {}).get("content_length") for url, e in entries.items()}
    kept = _located(folder, entries, name)
    covered, unlisted = set(map(posixpath.dirname, kept.values())), own - set(kept.values())
    replaced = {
        each
        for each in unlisted
        if _SLICE.fullmatch(posixpath.basename(each.removeprefix(prefix)))
        and posixpath.dirname(each) in covered
    }
    # The rest may be old rows, or another export. A glob is the user's word that they count.
    folder.uncommitted |= unlisted if folder.is_whole else replaced
    if unsure := sorted(unlisted - replaced):
        done = "left out. To read them, give a glob" if folder.is_whole else "read all the same"
        folder.doubts.append(
            f"In '{folder}', '{name}' does not list {quoted(unsure, 2)}, which may hold outdated "
            f"rows or those of another export. They were {done}."
        )
    if changed := [n for url, n in kept.items() if sizes[url] not in (None, folder.files[n].size)]:
        folder.doubts.append(
            f"In '{folder}', {quoted(changed, 2)} changed after '{name}' was written, so the rows "
            "may be of two exports."
        )


def _located(folder: _Folder, urls: Iterable[str], log: str) -> dict[str, str]:
    """The file for each URL. They are matched by their ends, since the folder may be a copy."""
    found = {}
    for url in urls:
        pieces = [unquote(url).split("/"), url.split("/")]
        ends = ("/".join(each[start:]) for each in pieces for start in range(len(each)))
        if name := next((end for end in ends if end in folder.files), None):
            found[url] = name
        elif folder.is_whole:
            raise InputError(
                f"'{folder}' lacks '{posixpath.basename(url)}', which its {log} lists. Copy the "
                "whole folder, or give a glob to read the files that are there."
            )
    return found


@contextmanager
def _reading(folder: _Folder, log: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError, FileNotFoundError):
        raise InputError(
            f"'{folder}/{log}' is missing or damaged, so it is unknown which files of the folder "
            "count. Copy the folder again, or export its rows as plain Parquet."
        ) from None
