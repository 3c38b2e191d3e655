"""What drives a rule, and what it gives to whom."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from itr_dask.results.conversion import IF_SET
from itr_dask.results.estimates import Interval

MOST_DRIVERS = 15
# Of the leader's importance. A lesser driver is neither named nor plotted.
NOTABLE_SHARE = 0.1


@dataclass(frozen=True)
class ShapePoint:
    # A level, or the mean value of the group. None stands for missing.
    at: float | str | None
    rows: int
    contribution: dict[str, float]


@dataclass(frozen=True)
class Driver:
    feature: str
    kind: str
    # For each arm, the mean absolute SHAP value.
    importance: dict[str, float]
    shape: list[ShapePoint] | None


def leading_drivers(drivers: Sequence[Driver], share: float) -> list[Driver]:
    """Those with at least this share of the leader's importance."""
    sizes = [sum(driver.importance.values()) for driver in drivers]
    return [each for each, size in zip(drivers, sizes, strict=True) if size >= share * max(sizes)]


@dataclass(frozen=True)
class Leaf:
    arm: str
    share: float
    # What those of its rows get to whom that arm is forbidden.
    instead: list[str] = field(default_factory=list, metadata=IF_SET)


@dataclass(frozen=True)
class Branch:
    """A split in the user's terms."""

    feature: str
    condition: str
    yes: "Branch | Leaf"
    no: "Branch | Leaf"


@dataclass(frozen=True)
class SimpleRule:
    tree: Branch | Leaf
    value: Interval
    gain: Interval
    full_rule_adds: Interval


@dataclass(frozen=True)
class DoseTable:
    # The lowest and highest dose on offer.
    offered: tuple[float, float]
    # The first and last node of each range.
    ranges: list[tuple[float, float]]
    # Shares of the rows by range, and zero for a few rows. The last is received by recommended.
    received: list[float]
    recommended: list[float]
    shares: list[list[float]]
