"""What train and evaluate find. docs/results.md describes each key."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from itr_dask.notices import Notice, standing
from itr_dask.results.conversion import inline
from itr_dask.results.diagnostics import Diagnostics
from itr_dask.results.estimates import (
    BudgetGain,
    BudgetPoint,
    Estimates,
    Subgroups,
    Verdict,
)
from itr_dask.results.explanations import DoseTable, Driver, SimpleRule

_NOUNS = {"benefit": "arm", "margin": "arm", "dose": "dose"}


@dataclass(frozen=True)
class RuleDescription:
    method: str
    params: Mapping[str, Any]
    features: list[str]
    score_kind: Literal["benefit", "margin", "dose"]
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
    event_codes: list[str] = field(default_factory=list, metadata={"if_set": True})
    competing: list[str] = field(default_factory=list, metadata={"if_set": True})
    blank_is_zero: bool = field(default=False, metadata={"if_set": True})
    # Set only where it is not the mean time.
    measure: Literal["risk"] | None = field(default=None, metadata={"if_set": True})
    # Set where the outcome has more than two values.
    positives: list[str] = field(default_factory=list, metadata={"if_set": True})

    @property
    def is_chance(self) -> bool:
        return self.positive is not None or self.measure == "risk"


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


@dataclass(frozen=True)
class ValidationDescription:
    scheme: str
    rows: int


@dataclass(frozen=True)
class Summary:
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
    subgroups: dict[str, Subgroups] = field(default_factory=dict, metadata={"if_set": True})
    # The column of --versus.
    versus: str | None = field(default=None, metadata={"if_set": True})
    # Set where the treatment is a dose. `shares` then goes by dose.
    doses: DoseTable | None = field(default=None, metadata={"if_set": True})
    trusted: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "trusted", not self.grave)

    @property
    def grave(self) -> list[Notice]:
        """The grave warnings that stand."""
        return standing(self.warnings, self.accepted)

    @property
    def verdict(self) -> Verdict | None:
        return self.estimates.verdict if self.estimates else None
