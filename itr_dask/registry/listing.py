"""The versions and the history of a registry, as `itr registry` and the report show them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from itr_dask.notices import Notice
from itr_dask.registry.log import Arrival, Entry, Registry
from itr_dask.results import inline


@dataclass(frozen=True)
class ListedVersion:
    version: int
    created: str
    arrival: Arrival = field(metadata=inline())
    path: str


@dataclass(frozen=True)
class Event:
    time: str
    action: str
    version: int
    current: int | None


@dataclass(frozen=True)
class Listing:
    current: int | None
    versions: list[ListedVersion]
    history: list[Event]
    warnings: Sequence[Notice] = ()


def list_registry(registry: Registry, entries: list[Entry]) -> Listing:
    versions = [
        ListedVersion(each.version, each.time, each.decision, str(registry.folder(each.latest)))
        for each in entries
        if each.decision
    ]
    history = [Event(e.time, e.action, e.version, e.current_number) for e in entries]
    return Listing(entries[-1].current_number, versions, history)
