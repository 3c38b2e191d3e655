"""A registry folder: model folders that never change, and a log that says which one is current.

Every change is one new numbered file in `log/`, created only if that number is still free. That
single step commits it, on a disk and on an object store alike. A writer that loses the race reads
the log again; one that is killed leaves at most a model folder that no entry names, which the
next one removes.
"""

import json
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Literal

from pydantic import TypeAdapter

from itr_dask.model.folder import read
from itr_dask.model.rule import FittedRule
from itr_dask.problems import InputError
from itr_dask.results import Interval, Verdict
from itr_dask.results.rulings import Ruling
from itr_dask.storage import StoragePath
from itr_dask.storage.claims import claimed
from itr_dask.storage.conditional import NoConditionalCreate, create, require_conditional_create
from itr_dask.storage.paths import writing_to

# In format 1, some version is always current.
FORMAT_VERSION = 2
LOG, VERSIONS = "log", "versions"
MOST_ATTEMPTS = 50
_ENTRY_FILE = re.compile(r"\d{8}\.json")
_VERSION_FOLDER = re.compile(r"[0-9a-f]{32}")


@dataclass(frozen=True)
class Version:
    number: int
    # Under versions/. Random, since the number is known only once the entry is committed.
    folder: str
    # Equal for equal data and options.
    signature: str


@dataclass(frozen=True, kw_only=True)
class Arrival(Ruling):
    """The gate's ruling on a new version, with that version's headline figures."""

    method: str
    rows: int
    value: Interval
    gain: Interval
    verdict: Verdict


@dataclass(frozen=True)
class Entry:
    action: Literal["retrain", "promote", "rollback"]
    # The version that the action concerns.
    version: int
    # The state after the action, so that the last entry is all that scoring needs.
    # No version is current as long as none has been trusted or promoted.
    current: Version | None
    latest: Version
    # The versions that were current before, oldest first. Rolling back takes the last.
    earlier: list[int]
    # For a retrain: the decision and its numbers.
    decision: Arrival | None = None
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    format_version: int = FORMAT_VERSION

    @property
    def current_number(self) -> int | None:
        return self.current.number if self.current else None

    @property
    def superseded(self) -> list[int]:
        """What `earlier` becomes when another version is promoted."""
        return [*self.earlier, self.current.number] if self.current else self.earlier


_ENTRY = TypeAdapter(Entry)


@dataclass(frozen=True)
class Registry:
    place: StoragePath

    @staticmethod
    def at(path: str, may_be_new: bool = False) -> "Registry":
        registry = Registry(StoragePath.of(path))
        with writing_to(registry.place) if may_be_new else nullcontext():
            names = registry.place.names()
        if registry.place.is_file() or (not registry.exists() and set(names) - {LOG, VERSIONS}):
            raise InputError(f"'{registry.place}' is not a registry. Check the path.")
        if may_be_new:
            registry.place.check_free(overwrite=True)
            registry._require_safe_commits()
        elif not registry.exists():
            raise InputError(f"There is no version in '{registry.place}'. Run 'itr retrain' first.")
        return registry

    def exists(self) -> bool:
        return bool(self._files())

    def entries(self) -> list[Entry]:
        return [self._read(name) for name in self._files()]

    def last(self) -> Entry | None:
        files = self._files()
        return self._read(files[-1]) if files else None

    def folder(self, version: Version) -> StoragePath:
        return self.place / VERSIONS / version.folder

    def new_folder(self) -> StoragePath:
        return self.place / VERSIONS / uuid.uuid4().hex

    def add(
        self,
        folder: StoragePath,
        files: Mapping[str, bytes],
        next_entry: Callable[[Entry | None], Entry | None],
    ) -> Entry | None:
        """Store a version and commit it, or else leave nothing. Safe to repeat after a failure."""
        with claimed(self.place, self.place / VERSIONS / "version") as claim:
            # Marks a folder as safe to delete unless the log names it. One with no mark is kept.
            mark, abandoned = claim.anchor.beside("pending", folder.name), claim.found("pending")

            def if_still_held(last: Entry | None) -> Entry | None:
                claim.confirm()
                return next_entry(last)

            if not (entry := self._arrivals().get(folder.name)):
                mark.fs.pipe_file(mark.path, b"")
                for name, content in files.items():
                    (folder / name).write(content)
                entry = self.commit(if_still_held)
            # Others' only after a commit: it takes the number that a stalled job might yet use.
            with suppress(Exception):
                self._clear([*(abandoned if entry else ()), mark])
        return entry

    def _clear(self, marks: list[StoragePath]) -> None:
        named = self._arrivals()
        for mark in marks:
            name = mark.name.rpartition("-")[2]
            if _VERSION_FOLDER.fullmatch(name) and name not in named:
                (mark.parent / name).remove()
            mark.remove()

    def _arrivals(self) -> dict[str, Entry]:
        return {each.latest.folder: each for each in self.entries() if each.action == "retrain"}

    def commit(self, next_entry: Callable[[Entry | None], Entry | None]) -> Entry | None:
        """Append what `next_entry` makes of the last entry, unless that is None."""
        self._require_safe_commits()
        for _ in range(MOST_ATTEMPTS):
            files = self._files()
            if (entry := next_entry(self._read(files[-1]) if files else None)) is None:
                return None
            number = int(files[-1].removesuffix(".json")) + 1 if files else 1
            content = _ENTRY.dump_json(entry, indent=1)
            if create(self.place / LOG / f"{number:08}.json", content):
                return entry
        raise RuntimeError(f"Other jobs keep changing the registry '{self.place}'. Try again.")

    def promote(self, number: int) -> None:
        version = self._version(number)

        def promoted(last: Entry | None) -> Entry | None:
            if last is None or last.current == version:
                return None
            return Entry("promote", number, version, last.latest, last.superseded)

        self.commit(promoted)

    def rollback(self) -> None:
        def rolled_back(last: Entry | None) -> Entry:
            if last is None or not last.earlier:
                raise InputError(
                    "No version was current before this one, so there is none to go back to."
                )
            *earlier, number = last.earlier
            return Entry("rollback", number, self._version(number), last.latest, earlier)

        self.commit(rolled_back)

    def _require_safe_commits(self) -> None:
        """Only for writers: any store will do for reading."""
        try:
            require_conditional_create(self.place / LOG)
        except NoConditionalCreate as lack:
            raise InputError(
                f"Cannot keep a registry in '{self.place}', because the store has no conditional "
                f"create: {lack}. Two jobs could overwrite each other's changes. Use a disk with "
                "hard links, or an object store with conditional writes."
            ) from None

    def _version(self, number: int) -> Version:
        versions = {entry.latest.number: entry.latest for entry in self.entries()}
        if number not in versions:
            raise InputError(
                f"There is no version {number}. The registry has 1 to {max(versions)}."
            )
        return versions[number]

    def _files(self) -> list[str]:
        return [name for name in (self.place / LOG).names() if _ENTRY_FILE.fullmatch(name)]

    def _read(self, name: str) -> Entry:
        file = self.place / LOG / name
        try:
            stored = json.loads(file.read())
            newer = stored["format_version"] > FORMAT_VERSION
            entry = None if newer else _ENTRY.validate_python(stored)
            if entry and not all(
                _VERSION_FOLDER.fullmatch(v.folder) for v in (entry.current, entry.latest) if v
            ):
                raise ValueError(name)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"The registry is damaged: '{file}' cannot be read. Restore it from a copy."
            ) from None
        if entry is None:
            raise InputError(
                f"The registry '{self.place}' has a newer format than this itr-dask reads. "
                "Upgrade itr-dask."
            )
        return entry


def retrained(last: Entry | None, folder: StoragePath, signature: str, decision: Arrival) -> Entry:
    version = Version(last.latest.number + 1 if last else 1, folder.name, signature)
    entry = Entry("retrain", version.number, version, version, [], decision)
    if decision.promoted:
        return replace(entry, earlier=last.superseded if last else [])
    if last is None:
        return replace(entry, current=None)
    return replace(entry, current=last.current, earlier=last.earlier)


def read_rule(path: str) -> FittedRule:
    """From a model folder, or the current version of a registry."""
    registry = Registry(StoragePath.of(path))
    last = registry.last()
    if last and not last.current:
        raise InputError(
            f"No version in '{registry.place}' is current, since none was trusted. Retrain on "
            "mended data or with --accept, or choose one with 'itr registry promote'."
        )
    return read(registry.folder(last.current) if last and last.current else registry.place)
