"""One job at a time writes to a path, on a disk and on an object store alike.

A job creates a hidden file, its claim, and then looks for the claims of others. Of two jobs, at
least one sees the other and steps back. That needs no conditional write, only a listing that shows
what was written. A claim outlives a killed job, so its owner also rewrites a second file, the
pulse. The claim itself is written once: if a job finds it gone, another has taken over.
"""

import hashlib
import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

from itr_dask.runtime.progress import announce
from itr_dask.storage.paths import StoragePath, writing_to

# A job on another machine is dead once its pulse has stood still this long: four beats.
LEASE_SECONDS = 20.0
_OWNER = re.compile(r"(?P<machine>[0-9a-f]{8})-(?P<pid>\d+)-(?P<born>\d+)-[0-9a-f]{6}")
# The owners in this process. Its claim stays behind if the store is down when it is given up.
_active: set[str] = set()


class ContestedError(RuntimeError):
    """Another job writes to the same path."""


@dataclass(frozen=True)
class Claim:
    place: StoragePath
    # The hidden files lie beside this path, and are named for it.
    anchor: StoragePath
    owner: str

    def hidden(self, purpose: str) -> StoragePath:
        return self.anchor.beside(purpose, self.owner)

    def found(self, *purposes: str) -> list[StoragePath]:
        """The hidden files and folders of any job."""
        name = re.escape(self.anchor.hidden_name)
        ours = re.compile(rf"{name}\.({'|'.join(purposes)})-[0-9a-f-]{{8,}}")
        folder = self.anchor.parent
        return [folder / each for each in folder.names(hidden=True) if ours.fullmatch(each)]

    def is_held(self) -> bool:
        return self.hidden("claim").exists()

    def confirm(self) -> None:
        """Before each step that a reader could see."""
        if not self.is_held():
            raise ContestedError(
                f"Another job took over '{self.place}' while this one was stalled. "
                "Run the job again, with no other that writes there."
            )


@contextmanager
def claimed(place: StoragePath, anchor: StoragePath | None = None) -> Iterator[Claim]:
    """Also proves that the job may write there."""
    born = int(psutil.Process().create_time())
    owner = f"{_machine()}-{os.getpid()}-{born}-{uuid.uuid4().hex[:6]}"
    claim, done = Claim(place, anchor or place, owner), threading.Event()
    pulse = threading.Thread(target=_beat, args=(claim.hidden("pulse"), done), daemon=True)
    _active.add(owner)
    try:
        with writing_to(place):
            _acquire(claim)
        pulse.start()
        yield claim
    finally:
        done.set()
        _active.discard(owner)
        # Whatever stays, the next job removes.
        with suppress(Exception):
            if pulse.is_alive():
                pulse.join(LEASE_SECONDS)
            claim.hidden("pulse").remove()
            claim.hidden("claim").remove()


def _acquire(claim: Claim) -> None:
    own, watch = claim.hidden("claim"), _Watch(claim)
    deadline, waiting = time.monotonic() + 1.25 * LEASE_SECONDS, False
    while True:
        if not (rivals := watch.living_rivals()):
            # Each time, since a job that ends may take the folder with it.
            own.parent.make_folder()
            own.fs.pipe_file(own.path, b"")
            if not (rivals := watch.living_rivals()):
                break
            own.remove()
        if time.monotonic() > deadline:
            raise ContestedError(
                f"Another job is writing to '{claim.place}', and holds '{rivals[0]}'. Wait for it "
                "to end, or choose another path."
            )
        if not waiting:
            waiting = True
            announce("Waiting for another job that writes to the same path")
        # At random, so that two jobs that both stepped back do not meet again.
        time.sleep(random.uniform(0, LEASE_SECONDS / 20))
    # A job may have the right to add files and none to delete them.
    with suppress(PermissionError):
        for file in [*watch.dead, *claim.found("pulse")]:
            file.remove()


class _Watch:
    """Tells living jobs from dead ones by this machine's clock alone."""

    def __init__(self, claim: Claim) -> None:
        self._claim = claim
        self._first_seen: dict[tuple[str, bytes], float] = {}
        self.dead: list[StoragePath] = []

    def living_rivals(self) -> list[StoragePath]:
        rivals = [
            each for each in self._claim.found("claim") if each != self._claim.hidden("claim")
        ]
        self.dead = [each for each in rivals if not self._lives(each.name.rpartition(".claim-")[2])]
        return [each for each in rivals if each not in self.dead]

    def _lives(self, owner: str) -> bool:
        if (parts := _OWNER.fullmatch(owner)) and parts["machine"] == _machine():
            pid = int(parts["pid"])
            return owner in _active if pid == os.getpid() else _runs(pid, int(parts["born"]))
        try:
            beat = self._claim.anchor.beside("pulse", owner).read()
        except FileNotFoundError:
            beat = b""
        now = time.monotonic()
        return now - self._first_seen.setdefault((owner, beat), now) < LEASE_SECONDS


def _beat(pulse: StoragePath, done: threading.Event) -> None:
    while not done.wait(LEASE_SECONDS / 4):
        with suppress(Exception):
            pulse.fs.pipe_file(pulse.path, uuid.uuid4().bytes)


def _machine() -> str:
    """Equal for processes that can see each other. Containers may share a host name, yet not."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    identity = f"{socket.gethostname()} {psutil.boot_time():.0f} {namespace}"
    return hashlib.sha256(identity.encode()).hexdigest()[:8]


def _runs(pid: int, born: int) -> bool:
    try:
        process = psutil.Process(pid)
        is_same = bool(abs(process.create_time() - born) < 2)
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.AccessDenied:
        return True
    except psutil.NoSuchProcess:
        return False
