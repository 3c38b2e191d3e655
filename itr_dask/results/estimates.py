"""The estimates of a summary. docs/results.md describes each key."""

from dataclasses import dataclass, field
from typing import Literal

# No smaller group is described, so that no patient can be made out.
SMALLEST_GROUP = 10
Verdict = Literal["personalize", "single-arm"]


@dataclass(frozen=True)
class Interval:
    estimate: float
    se: float
    low: float
    high: float


@dataclass(frozen=True)
class DosePoint:
    dose: float
    # If everyone got it.
    value: Interval


@dataclass(frozen=True)
class Estimates:
    value: Interval
    ipw_value: Interval | None
    arm_values: dict[str, Interval]
    effects: dict[str, Interval]
    # The label of the best single arm or dose.
    best_action: str = field(metadata={"key": "best_arm"})
    gain: Interval
    verdict: Verdict
    gain_over: dict[str, Interval]
    # These are None in a model that was stored without them.
    # What the best action gains over each other one, net of costs.
    best_action_gain_over: dict[str, Interval] | None = field(
        default=None, metadata={"key": "best_arm_gain_over"}
    )
    gain_over_observed: Interval | None = None
    gain_versus: Interval | None = field(default=None, metadata={"if_set": True})
    # For doses. What goes by arm is then empty.
    best_dose: float | None = field(default=None, metadata={"if_set": True})
    dose_response: list[DosePoint] | None = field(default=None, metadata={"if_set": True})


@dataclass(frozen=True)
class BudgetPoint:
    budget: float
    # The share that leaves the reference arm. It stays below the budget once all who gain have.
    treated: float
    # Over the reference arm for all, net of costs, and as a mean over all patients.
    gain: Interval


@dataclass(frozen=True)
class BudgetGain:
    share: float
    gain_over_random: Interval


@dataclass(frozen=True)
class Subgroup:
    level: str
    rows: int
    # An arm is absent if it, or the reference, has too few rows here.
    effects: dict[str, Interval]
    # Of the rule, over the best single arm of the whole cohort. None with too few tested rows.
    gain: Interval | None


@dataclass(frozen=True)
class Subgroups:
    groups: list[Subgroup]
    # By Holm's method, over the columns asked for. None with fewer than two groups to compare.
    p_value: float | None
    # In groups that are too small to show.
    rows_not_shown: int
