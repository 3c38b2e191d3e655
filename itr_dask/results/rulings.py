"""What the gate of a registry finds. Its log stores these."""

from dataclasses import dataclass

from itr_dask.results.estimates import Interval


@dataclass(frozen=True)
class Comparison:
    against: int
    rows: int
    rows_seen_by_current: int
    changed_share: float
    difference: Interval | None
    margin: float | None


@dataclass(frozen=True)
class Drift:
    feature: str
    shift: float
    missing_change: float


@dataclass(frozen=True)
class Ruling:
    promoted: bool
    reason: str
    comparison: Comparison | None = None
    drift: list[Drift] | None = None
