"""What train and evaluate find. docs/results.md describes each key."""

from dataclasses import dataclass, field
from typing import Literal

from itr_dask.diagnostics.balance import Balance
from itr_dask.diagnostics.overlap import Overlap
from itr_dask.evaluation import Estimates, Interval, Sensitivity, Targeting, Verdict
from itr_dask.explanation.drivers import Driver
from itr_dask.explanation.simple_rule import SimpleRule
from itr_dask.methods import Params
from itr_dask.problems import Notice
from itr_dask.results import inline


@dataclass(frozen=True)
class RuleDescription:
    method: str
    params: Params
    features: list[str]
    score_kind: Literal["benefit", "margin"]
    training_workers: int
    members: dict[str, float] | None


@dataclass(frozen=True)
class OutcomeDescription:
    column: str
    minimize: bool
    positive: str | None
    horizon: float | None


@dataclass(frozen=True)
class DataDescription:
    arms: list[str]
    reference: str
    propensity: str
    outcome: OutcomeDescription
    costs: dict[str, float]
    rows: int
    rows_dropped: dict[str, int]


@dataclass(frozen=True)
class ValidationDescription:
    scheme: str
    rows: int


@dataclass(frozen=True)
class BudgetGain:
    share: float
    gain_over_random: Interval


@dataclass(frozen=True)
class Diagnostics:
    overlap: Overlap
    balance: list[Balance]
    targeting: dict[str, Targeting] | None = None
    sensitivity: Sensitivity | None = None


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

    @property
    def verdict(self) -> Verdict | None:
        return self.estimates.verdict if self.estimates else None
