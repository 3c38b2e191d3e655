"""The figures by which to judge the estimates."""

from dataclasses import dataclass, field

from itr_dask.results.conversion import IF_SET
from itr_dask.results.estimates import Interval
from itr_dask.results.stages import PathOverlap


@dataclass(frozen=True)
class ArmOverlap:
    rows: int
    # Kish's effective sample size, (Σw)² / Σw².
    effective_rows: float
    rows_at_bound: int
    histogram: list[list[int]] | None


@dataclass(frozen=True)
class Overlap:
    bound: float
    rows_clipped: int
    arms: dict[str, ArmOverlap]


@dataclass(frozen=True)
class Balance:
    feature: str
    before: float
    after: float


@dataclass(frozen=True)
class CurvePoint:
    share: float
    extra_benefit: Interval


@dataclass(frozen=True)
class ScoreGroup:
    share: float
    score: float
    observed: Interval


@dataclass(frozen=True)
class Targeting:
    rate: Interval
    curve: list[CurvePoint]
    groups: list[ScoreGroup]


@dataclass(frozen=True)
class Sensitivity:
    to_erase_gain: float
    to_erase_verdict: float


@dataclass(frozen=True)
class Diagnostics:
    overlap: Overlap
    balance: list[Balance]
    targeting: dict[str, Targeting] | None = None
    sensitivity: Sensitivity | None = None
    # For a regime: of each fixed sequence, and of the regime among the rows that tested it.
    sequences: dict[str, PathOverlap] = field(default_factory=dict, metadata=IF_SET)
    regime: PathOverlap | None = field(default=None, metadata=IF_SET)
