"""Outputs that appear whole or not at all, and the repair of what a killed job left.

A job writes a hidden draft and then publishes it. For a folder that takes several steps: two
renames on a disk, and a copy of each file on an object store. Their order always leaves one whole
result, which `_settle` puts in place. It runs before a job, and after it however it ends.
"""

import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace

from itr_dask.runtime.progress import announce
from itr_dask.storage.claims import Claim, claimed
from itr_dask.storage.paths import StoragePath, at_once, writing_to

# While files are copied into a folder on an object store, this one makes Parquet readers fail.
INCOMPLETE = "0-INCOMPLETE.parquet"


@dataclass(frozen=True)
class _Promise:
    """The content of the marker: all that the next job needs to finish the copying."""

    draft: str
    parts: list[str]
    overwrite: bool
    advice: str = "This folder is not whole. Its files are in the draft. Run the same job again."


@dataclass(frozen=True)
class Output:
    claim: Claim
    overwrite: bool
    # Names a draft that outlives a failed job, for its next run.
    lasting: str | None = None

    @property
    def place(self) -> StoragePath:
        return self.claim.place

    @property
    def draft(self) -> StoragePath:
        return self.claim.anchor.beside("partial", self.lasting or self.claim.owner)

    @property
    def receipts(self) -> StoragePath | None:
        """Of the finished parts of a lasting draft."""
        return self.claim.anchor.beside("receipts", self.lasting) if self.lasting else None

    def resuming(self, identity: str) -> "Output":
        """With the draft of the job that has this `identity`, and no other."""
        own = replace(self, lasting=identity[:32])
        found = self.claim.found("partial", "receipts")
        discard(*(each for each in found if each not in (own.draft, own.receipts)))
        return own

    def abandon(self) -> None:
        """For a draft that no run may publish."""
        discard(*filter(None, [self.draft, self.receipts]))

    def publish_file(self, file: StoragePath) -> None:
        self._check()
        if file.is_local:
            os.replace(file.path, self.place.path)
        else:
            file.fs.cp_file(file.path, self.place.path)

    def publish_folder(self, parts: Sequence[str]) -> None:
        """The draft, which must hold these files."""
        self._check()
        if lacking := sorted(set(parts) - set(self.draft.names())):
            raise FileNotFoundError(
                f"'{self.draft / lacking[0]}' was written, but is not there. Check that this "
                "process and the workers see the same storage."
            )
        if not self.place.is_local:
            promise = _Promise(self.draft.name, list(parts), self.overwrite)
            (self.place / INCOMPLETE).write(json.dumps(asdict(promise), indent=1).encode())
            _copy_in(self.claim, promise)
            return
        earlier = self.claim.hidden("replaced")
        try:
            if self.place.exists():
                os.rename(self.place.path, earlier.path)
            os.rename(self.draft.path, self.place.path)
        finally:
            # Even if another job has taken over, since the earlier result may then be its own.
            if earlier.exists() and not self.place.exists():
                os.rename(earlier.path, self.place.path)

    def _check(self) -> None:
        self.claim.confirm()
        self.place.check_free(self.overwrite)


@contextmanager
def publishing(place: StoragePath, overwrite: bool, resumes: bool = False) -> Iterator[Output]:
    """Holds the path for a whole job, and so fails before the work if nothing can go there. A job
    that `resumes` finds the draft of its last run, and leaves its own if it fails."""
    place.check_free(overwrite=True)
    _require_right_to_delete(place)
    with claimed(place) as claim:
        finished = _settle(claim, resumes)
        # That job was the first to write here, so its rerun needs no leave to replace it.
        output = Output(claim, overwrite or (finished is not None and not finished.overwrite))
        place.check_free(output.overwrite)
        try:
            yield output
            resumes = False
        except Exception:
            # A job that takes over removes the draft, which shows as any kind of error.
            with suppress(OSError):
                claim.confirm()
            raise
        finally:
            # What cannot be mended now, the next job mends.
            with suppress(Exception):
                if claim.is_held():
                    _settle(claim, resumes)
                else:
                    _withdraw(output)


def _require_right_to_delete(place: StoragePath) -> None:
    """By a file that is not there: one made for the trial could be left, as an empty result."""
    beside = place.beside("partial")
    for absent in () if place.is_local else (beside, place / beside.name):
        with writing_to(place), suppress(FileNotFoundError):
            absent.fs.rm_file(absent.path)


def _withdraw(output: Output) -> None:
    """For a job that has lost its claim. A draft that the other job is copying in stays."""
    place, promise = output.place, _promise(output.place)
    if promise is None or promise.draft != output.draft.name:
        discard(output.draft, output.claim.hidden("joined"))
    elif not output.draft.exists():
        # The marker came late, and lies on the other job's whole result.
        with claimed(place) as claim:
            if _promise(place) == promise and not claim.found("partial"):
                (place / INCOMPLETE).remove()


def _settle(claim: Claim, keeps_drafts: bool) -> _Promise | None:
    """Leave a whole result in place, and no hidden copy. Returns the promise that this kept."""
    place, kept = claim.place, None
    drafts, replaced = claim.found("partial", "joined"), claim.found("replaced")
    # With no draft left, the replaced folder was being deleted, and is no longer whole.
    if drafts and replaced and not place.exists():
        announce("Putting back the result that an interrupted job was replacing")
        os.rename(max((each.path for each in replaced), key=os.path.getmtime), place.path)
    elif (promise := _promise(place)) and _can_be_kept(promise, drafts):
        announce("Finishing the output of an interrupted job")
        _copy_in(claim, kept := promise)
    unwanted = claim.found("joined") if keeps_drafts else [*drafts, *claim.found("receipts")]
    discard(*unwanted, *replaced)
    return kept


def _can_be_kept(promise: _Promise, drafts: list[StoragePath]) -> bool:
    return any(
        each.name == promise.draft and {*promise.parts} <= {*each.names()} for each in drafts
    )


def _promise(place: StoragePath) -> _Promise | None:
    if not (place / INCOMPLETE).is_file():
        return None
    try:
        return _Promise(**json.loads((place / INCOMPLETE).read()))
    except (ValueError, TypeError):  # Earlier releases wrote a sentence, and kept no draft.
        return None


def _copy_in(claim: Claim, promise: _Promise) -> None:
    """A job that takes over deletes the draft first, so a stalled job's late copies fail."""
    place, draft = claim.place, claim.place.parent / promise.draft

    def copy(name: str) -> None:
        place.fs.cp_file((draft / name).path, (place / name).path)

    def delete(name: str) -> None:
        claim.confirm()
        (place / name).remove()

    at_once(place.fs, copy, promise.parts)
    at_once(place.fs, delete, sorted(set(place.names()) - {*promise.parts, INCOMPLETE}))
    delete(INCOMPLETE)
    claim.confirm()


def discard(*places: StoragePath) -> None:
    for place in places:
        # After an interruption, a worker may still add a file while the folder is being emptied.
        for _ in range(5):
            with suppress(OSError):
                place.remove()
                break
            time.sleep(0.2)
