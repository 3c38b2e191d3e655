"""The cohort by arm, in plain counts and means. docs/results.md describes each key."""

from dataclasses import dataclass, field
from typing import Literal

from itr_dask.results.conversion import IF_SET

Kind = Literal["number", "time", "level", "other levels", "missing"]


@dataclass(frozen=True)
class ArmOutcomes:
    rows: int
    with_outcome: int
    # Of a yes/no outcome, a count, or a time to an event up to the horizon.
    events: float | None = field(default=None, metadata=IF_SET)
    competing: float | None = field(default=None, metadata=IF_SET)
    censored: float | None = field(default=None, metadata=IF_SET)
    exposure: float | None = field(default=None, metadata=IF_SET)
    # Of any other outcome.
    mean: float | None = field(default=None, metadata=IF_SET)
    sd: float | None = field(default=None, metadata=IF_SET)


@dataclass(frozen=True)
class BaselineLine:
    feature: str
    kind: Kind
    level: str | None
    # By arm: the rows that the line is about. For a number or a date, also their mean and standard
    # deviation, or None where the rows are too few to show.
    rows: list[int]
    mean: list[float | None] | None = field(default=None, metadata=IF_SET)
    sd: list[float | None] | None = field(default=None, metadata=IF_SET)


@dataclass(frozen=True)
class EventCurve:
    times: list[float]
    # The cumulative incidence of the event, and the rows that are still followed.
    risk: list[float]
    at_risk: list[int]


@dataclass(frozen=True)
class Description:
    """Under an instrument, the arms are the offers."""

    arms: dict[str, ArmOutcomes]
    baseline: list[BaselineLine]
    curves: dict[str, EventCurve] = field(default_factory=dict, metadata=IF_SET)
