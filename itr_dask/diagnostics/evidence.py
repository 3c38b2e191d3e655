"""What the checks find. `diagnostics.wording` turns each finding into a warning."""

from dataclasses import dataclass
from typing import Literal

from itr_dask.evaluation import Interval


@dataclass(frozen=True)
class Group:
    """Rows that the data can say nothing about."""

    # Of all rows.
    share: float
    rows: int
    # What sets them apart: a column, and a phrase such as "high age (mean 81, against 60)".
    traits: list[tuple[str, str]]


@dataclass(frozen=True)
class NoOverlap:
    # For each arm concerned, the rows that all but never received it.
    groups: dict[str, Group]
    # The share of rows with a fair propensity for every arm, that bound, and the effects there.
    overlap_share: float
    bound: float
    effects: dict[str, Interval]


@dataclass(frozen=True)
class PoorOverlap:
    rows: int
    bound: float
    # For each arm concerned: its rows at the bound, its rows, and what they count as.
    arms: dict[str, tuple[int, int, float]]


@dataclass(frozen=True)
class Imbalance:
    declared_constant: bool
    terms: list[str]
    columns: list[str]


@dataclass(frozen=True)
class SwayingLevels:
    declared_constant: bool
    columns: list[str]


@dataclass(frozen=True)
class Miscalibration:
    arm: str
    # Among some of the rows: the mean propensity given, and the share that received the arm.
    given: float
    seen: float
    columns: list[str]


@dataclass(frozen=True)
class AmbiguousPropensity:
    column: str
    arm: str
    call: str


@dataclass(frozen=True)
class Leak:
    role: Literal["treatment", "outcome"]
    columns: list[str]
    jointly: bool = False


@dataclass(frozen=True)
class SmallSample:
    # An arm, a count, and what was counted.
    counts: list[tuple[str, int, str]]


@dataclass(frozen=True)
class Duplicates:
    share: float


@dataclass(frozen=True)
class NearCopies:
    # Of the arms of rows that are each other's nearest neighbours, beyond their propensities.
    correlation: float


@dataclass(frozen=True)
class RepeatedPatients:
    key: str | None
    columns: list[str]


@dataclass(frozen=True)
class ClusterConfounding:
    column: str


@dataclass(frozen=True)
class ResidualConfounding:
    columns: list[str]
    # At least this much, in the outcome's units.
    bias: float


@dataclass(frozen=True)
class LoneLevels:
    column: str
    # Of the rows whose level the models never saw, and what is assumed for them does to an effect.
    share: float
    assumed: float
    too_many: bool


@dataclass(frozen=True)
class SwayingId:
    column: str
    fate: Literal["kept", "left out", "id"]


@dataclass(frozen=True)
class TrainingRows:
    # None if they are exactly the training rows.
    share: float | None


@dataclass(frozen=True)
class MissingCode:
    column: str
    values: list[float]
    # Of the other values.
    low: float
    high: float


@dataclass(frozen=True)
class WildOutcome:
    column: str
    values: list[float]
    rows: int
    # The range of all other outcomes.
    low: float
    high: float


@dataclass(frozen=True)
class DominantWeights:
    arm: str
    rows: int
    effective_rows: float
    largest: float
    # The column of sampling weights. None if it is the weights of a model that dominate.
    column: str | None


@dataclass(frozen=True)
class FewEvents:
    column: str
    arm: str
    rows: int
    # The rows whose outcome differs from the usual one. A censored time has no usual one.
    events: int
    usual: float | None


@dataclass(frozen=True)
class WideInterval:
    arm: str
    # Against the interval of the arm's plain mean.
    ratio: float
    model: Literal["outcome", "propensity", "missingness", "censoring"]


@dataclass(frozen=True)
class MissingOutcomes:
    column: str
    rows: int
    share: float
    adjusted: bool
    # Whether all the values are above zero.
    never_zero: bool
    probably_zero: bool
    # Labels of the treatment that have no outcome at all.
    unobserved_arms: list[str]


@dataclass(frozen=True)
class OutcomeNeverSeen:
    column: str
    group: Group


@dataclass(frozen=True)
class DoubtfulFlag:
    column: str
    given_as_censoring: bool
    # What suggests the opposite. A name like "cens" is used for either.
    sign: Literal["name", "last time", "ambiguous name"]


@dataclass(frozen=True)
class StartStopRows:
    column: str


@dataclass(frozen=True)
class CompetingGain:
    column: str
    # The arm that is recommended, or None for the rule; and the arm that it seems to beat.
    winner: str | None
    loser: str
    gain: float
    lost: float


@dataclass(frozen=True)
class FewDepartures:
    arm: str
    rows: int


@dataclass(frozen=True)
class GainOnFewRows:
    arm: str
    rows: int


@dataclass(frozen=True)
class GainWithoutOverlap:
    arms: list[str]


@dataclass(frozen=True)
class GainUntrusted:
    code: str


@dataclass(frozen=True)
class FixedDoses:
    column: str
    # The most rows that could have got any one dose, and those whose dose was all but sure.
    widest: float
    without_choice: float


@dataclass(frozen=True)
class NarrowDoses:
    # Who lack support for the best single dose, and for whom part of the curve is a guess.
    moved: float
    guessed: float


@dataclass(frozen=True)
class UncoveredDoses:
    # Whose dose by the rule is one that such patients did not get, and who get none.
    unestimable: float
    undosed: float
    too_many: bool


@dataclass(frozen=True)
class SharpResponse:
    # The part of the value that rests on the outcome model alone, in the outcome's units.
    amount: float


@dataclass(frozen=True)
class RescaledDoses:
    # The mean dose, over that of training.
    factor: float


@dataclass(frozen=True)
class WildDose:
    found: WildOutcome


@dataclass(frozen=True)
class FewDoseDepartures:
    rows: int
