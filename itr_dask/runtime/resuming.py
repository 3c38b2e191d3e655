"""Steps whose results outlive the job, so that its next run need not repeat them.

A step is known by its place in the job: by the step that it is part of, and by all that came
before it there. So if one must be run again and comes out otherwise, none after it is trusted.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, ParamSpec, Protocol, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")


class Store(Protocol):
    def read(self, key: str) -> tuple[Any, str] | None:
        """The value, and its checksum."""

    def write(self, key: str, value: Any) -> str:
        """Gives its checksum."""


@dataclass
class Place:
    store: Store
    key: str

    def pass_by(self, name: str) -> "Place":
        """Moves on, and gives the place within what it has passed."""
        self.key = hashlib.sha256(f"{self.key} {name}".encode()).hexdigest()[:32]
        return Place(self.store, f"{self.key}-0")


# None without a checkpoint, and in a task.
_place: ContextVar[Place | None] = ContextVar("place", default=None)


@contextmanager
def at(place: Place | None) -> Iterator[None]:
    token = _place.set(place)
    try:
        yield
    finally:
        _place.reset(token)


def next_place(name: str) -> Place | None:
    return place.pass_by(name) if (place := _place.get()) else None


def run_at(place: Place | None, work: Callable[..., T], *arguments: Any) -> T:
    with at(place):
        return work(*arguments)


def kept(name: str, work: Callable[[], T]) -> T:
    """The result must be a model: see `workflows.checkpoints`."""
    if not (place := _place.get()):
        return work()
    within = place.pass_by(name)
    if found := place.store.read(place.key):
        result, checksum = found
    else:
        checksum = place.store.write(place.key, result := run_at(within, work))
    place.pass_by(checksum)
    return cast(T, result)


def resumable(step: Callable[P, T]) -> Callable[P, T]:
    @wraps(step)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        return kept(step.__qualname__, partial(step, *args, **kwargs))

    return run
