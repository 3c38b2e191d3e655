"""What train and evaluate find. docs/results.md describes each key."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from itr_dask.notices import Notice, standing
from itr_dask.results.conversion import IF_SET, inline
from itr_dask.results.description import Description
from itr_dask.results.diagnostics import Diagnostics
from itr_dask.results.estimates import (
    BudgetGain,
    BudgetPoint,
    Estimates,
    Further,
    Harm,
    Subgroups,
    Verdict,
)
from itr_dask.results.explanations import Branch, DoseTable, Driver, Leaf, SimpleRule
from itr_dask.results.stages import PathShare, StageGain

_NOUNS = {"benefit": "arm", "net-benefit": "arm", "margin": "arm", "dose": "dose"}


@dataclass(frozen=True)
class RuleDescription:
    method: str
    params: Mapping[str, Any]
    features: list[str]
    # A net benefit is less the priced harms of --limit.
    score_kind: Literal["benefit", "net-benefit", "margin", "dose"]
    training_workers: int
    members: dict[str, float] | None

    @property
    def noun(self) -> str:
        """That of its policy."""
        return _NOUNS[self.score_kind]


@dataclass(frozen=True)
class OutcomeDescription:
    column: str
    minimize: bool
    positive: str | None
    horizon: float | None
    event_codes: list[str] = field(default_factory=list, metadata=IF_SET)
    competing: list[str] = field(default_factory=list, metadata=IF_SET)
    blank_is_zero: bool = field(default=False, metadata=IF_SET)
    # Set only where it is not the mean time.
    measure: Literal["risk"] | None = field(default=None, metadata=IF_SET)
    # Set where the outcome has more than two values.
    positives: list[str] = field(default_factory=list, metadata=IF_SET)
    # Set where the outcome is a count over this column's time, and the estimates are rates.
    exposure: str | None = field(default=None, metadata=IF_SET)

    @property
    def is_chance(self) -> bool:
        return (self.positive is not None and not self.exposure) or self.measure == "risk"


@dataclass(frozen=True)
class Scope:
    """What the user asked beyond the plain question. The fields are named for the options."""

    # The confounders that the rule may not use, with `rest` spelled out.
    adjust: list[str] = field(default_factory=list, metadata=IF_SET)
    eligible: str | None = field(default=None, metadata=IF_SET)
    forbid: dict[str, str] = field(default_factory=dict, metadata=IF_SET)
    # None for all.
    estimand: Literal["treated", "overlap"] | None = field(default=None, metadata=IF_SET)
    limit: dict[str, float] = field(default_factory=dict, metadata=IF_SET)
    negative_control: list[str] = field(default_factory=list, metadata=IF_SET)
    # Every further outcome, and what its figures are.
    further: dict[str, Literal["chance", "mean"]] = field(default_factory=dict, metadata=IF_SET)
    strata: list[str] = field(default_factory=list, metadata=IF_SET)
    entry: str | None = field(default=None, metadata=IF_SET)
    landmark: float | str | None = field(default=None, metadata=IF_SET)
    treated_at: str | None = field(default=None, metadata=IF_SET)
    # The column or the date from which dates were counted in days.
    origin: str | None = field(default=None, metadata=IF_SET)
    prevalence: float | None = field(default=None, metadata=IF_SET)
    instrument: str | None = field(default=None, metadata=IF_SET)
    then: dict[str, list[str]] = field(default_factory=dict, metadata=IF_SET)


@dataclass(frozen=True)
class DataDescription:
    arms: list[str]
    # None for doses.
    reference: str | None
    propensity: str
    outcome: OutcomeDescription
    costs: dict[str, float]
    rows: int
    rows_dropped: dict[str, int]
    delta_version: int | None = None
    scope: Scope = field(default_factory=Scope, metadata=inline())
    # Each arm's share of a trial whose ratio was not given, if the arms differ beyond chance.
    unequal_shares: list[float] = field(default_factory=list, metadata=IF_SET)


@dataclass(frozen=True)
class ValidationDescription:
    scheme: str
    rows: int


@dataclass(frozen=True)
class StageSummary:
    """One decision of a regime. The fields that a summary has too mean the same."""

    treatment: str
    # That faced it, and were still in the study after it.
    rows: int
    # The share of all rows that faced it.
    faced: float
    arms: list[str]
    costs: dict[str, float]
    forbid: dict[str, str]
    adjust: list[str]
    rule: RuleDescription = field(metadata=inline())
    gains: StageGain | None = field(metadata=inline(StageGain))
    shares: dict[str, float]
    drivers: list[Driver] | None
    simple_tree: Branch | Leaf | None
    diagnostics: Diagnostics


@dataclass(frozen=True)
class Summary:
    # None in a model that was stored without it.
    question: str | None = field(default=None, kw_only=True, metadata=IF_SET)
    rule: RuleDescription = field(metadata=inline())
    data: DataDescription = field(metadata=inline())
    validation: ValidationDescription | None
    estimates: Estimates | None = field(metadata=inline(Estimates))
    budget: BudgetGain | None
    shares: dict[str, float]
    drivers: list[Driver] | None
    simple_rule: SimpleRule | None
    warnings: list[Notice]
    diagnostics: Diagnostics
    # The codes of --accept.
    accepted: list[str] = field(default_factory=list)
    # None for a margin, which cannot be budgeted.
    budget_curve: list[BudgetPoint] | None = None
    subgroups: dict[str, Subgroups] = field(default_factory=dict, metadata=IF_SET)
    # The column of --versus.
    versus: str | None = field(default=None, metadata=IF_SET)
    # Set where the treatment is a dose. `shares` then goes by dose.
    doses: DoseTable | None = field(default=None, metadata=IF_SET)
    also: dict[str, Further] = field(default_factory=dict, metadata=IF_SET)
    harms: dict[str, Harm] = field(default_factory=dict, metadata=IF_SET)
    # In quarters of the outcome that a model blind to the arm expects, the lowest first.
    by_risk: Subgroups | None = field(default=None, metadata=IF_SET)
    description: Description | None = field(default=None, metadata=IF_SET)
    # Set for a regime. The estimates that go by arm then go by fixed sequence, and whatever
    # describes a single rule is that of the first decision.
    stages: list[StageSummary] = field(default_factory=list, metadata=IF_SET)
    best_sequence: list[str] | None = field(default=None, metadata=IF_SET)
    paths: list[PathShare] = field(default_factory=list, metadata=IF_SET)
    # Beside the verdict `single-arm`.
    detectable_gain: float | None = field(default=None, metadata=IF_SET)
    trusted: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "trusted", not self.grave)

    def proven_for(self, simple: bool) -> str | None:
        """As `proven`, but for the simple rule if that is the one in use."""
        return "single" if simple and not self.simple_is_proven else self.proven

    @property
    def unobserved(self) -> int:
        """The rows that are in the analysis without an outcome."""
        return sum(each.rows for each in self.diagnostics.overlap.arms.values()) - self.data.rows

    @property
    def grave(self) -> list[Notice]:
        """The grave warnings that stand."""
        return standing(self.warnings, self.accepted)

    @property
    def verdict(self) -> Verdict | None:
        return self.estimates.verdict if self.estimates else None

    @property
    def proven(self) -> str | None:
        return self.estimates.proven if self.estimates else None

    @property
    def simple_is_proven(self) -> bool:
        simple = self.simple_rule
        if self.verdict != "personalize" or not simple:
            return False
        trees = [simple.tree, *(each.simple_tree for each in self.stages)]
        return bool(simple.gain.low > 0) and any(isinstance(each, Branch) for each in trees)

    @property
    def noun(self) -> str:
        """What a single choice for everyone is."""
        return "sequence" if self.stages else self.rule.noun

    def at(self, stage: int) -> "Summary":
        """Of a regime: as if this decision, counted from 0, were the only one. The verdict and the
        warnings stay those of the whole."""
        own, estimates = self.stages[stage], self.estimates
        scope = replace(self.data.scope, forbid=own.forbid, adjust=own.adjust)
        data = replace(
            self.data, arms=own.arms, reference=own.arms[0], costs=own.costs, scope=scope
        )
        if estimates and own.gains:
            estimates = replace(estimates, best_action=own.gains.sequence_arms[0])
        described = {
            name: getattr(own, name) for name in ("rule", "shares", "drivers", "diagnostics")
        }
        return replace(self, data=data, estimates=estimates, **described)
