"""The estimates of a summary. docs/results.md describes each key."""

from dataclasses import dataclass, field
from typing import Literal

from itr_dask.results.conversion import IF_SET

# No smaller group is described, so that no patient can be made out.
SMALLEST_GROUP = 10
# In standard errors, for a gain that no other bears out. The best of many doses of warfarin, which
# were titrated, reaches 3.5.
CLEAR_GAIN = 4.0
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
    gain_versus: Interval | None = field(default=None, metadata=IF_SET)
    # For a risk or a rate: each arm's over the reference's.
    ratios: dict[str, Interval] | None = field(default=None, metadata=IF_SET)
    # What a rule on all columns gains over this one, which may not use the confounders.
    restriction_cost: Interval | None = field(default=None, metadata=IF_SET)
    # With an instrument: the effect of the offer, by its label, and the share of compliers.
    offer_effects: dict[str, Interval] | None = field(default=None, metadata=IF_SET)
    compliance: Interval | None = field(default=None, metadata=IF_SET)
    # For doses. What goes by arm is then empty.
    best_dose: float | None = field(default=None, metadata=IF_SET)
    dose_response: list[DosePoint] | None = field(default=None, metadata=IF_SET)
    best_dose_gain_over_observed: Interval | None = field(default=None, metadata=IF_SET)

    @property
    def plain_gain(self) -> Interval:
        """`gain`, before it is widened for the best arm's having been picked."""
        return self.gain_over.get(self.best_action, self.gain)

    @property
    def proven(self) -> Literal["rule", "single", "usual care"]:
        """What the validation supports giving. Doses must also beat those that were given, since
        those were suited to each patient in ways that the data may not record."""
        is_personal, rule = self.verdict == "personalize", self.gain_over_observed
        if self.best_dose is None or rule is None:
            return "rule" if is_personal else "single"
        single = self.best_dose_gain_over_observed or rule
        is_single = _is_clear(single) or min(single.low, rule.low) > 0
        if is_personal and (rule.low > 0 or is_single):
            return "rule"
        return "single" if is_single else "rule" if _is_clear(rule) else "usual care"


def _is_clear(gain: Interval) -> bool:
    return gain.estimate > CLEAR_GAIN * gain.se


@dataclass(frozen=True)
class Further:
    """An outcome besides the first, in its own units and sign."""

    value: Interval
    arm_values: dict[str, Interval]
    effects: dict[str, Interval]
    dose_response: list[DosePoint] | None = field(default=None, metadata=IF_SET)


@dataclass(frozen=True)
class TradeOff:
    """Both are against the reference arm for all. The gain is net of costs."""

    harm: Interval
    gain: Interval


@dataclass(frozen=True)
class Harm:
    """An outcome that has a limit."""

    # By how much the rule raises its mean over that under the reference arm.
    excess: Interval
    # Those that raise it too much to be given to all.
    arms_over: list[str]
    # The benefit that a unit of it is taken to cost. None for a margin, or if no price is enough.
    price: float | None
    # At ever higher prices. Only training has it.
    curve: list[TradeOff] | None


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
    # Of its tested rows, by the arm that the rule gives them. None likewise.
    shares: dict[str, float] | None = None
    # Its mean outcome on the reference arm. None where that arm has too few rows here.
    reference_value: float | None = None


@dataclass(frozen=True)
class Subgroups:
    groups: list[Subgroup]
    # By Holm's method, over the columns asked for. None with fewer than two groups to compare.
    p_value: float | None
    # In groups that are too small to show.
    rows_not_shown: int
    unadjusted_p_value: float | None = None
    # Those of all groups together.
    shares: dict[str, float] | None = None
