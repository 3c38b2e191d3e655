"""The manifest of a model folder. docs/formats.md describes it.

Stored models must open in every later release. A change to these classes, or to the dataclasses
that they hold, needs a default for the new field, or else a new format version and a migration.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import takewhile
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from itr_dask.intake.roles import Roles
from itr_dask.policy import (
    ArmPolicy,
    Decision,
    KernelMember,
    LinearMember,
    RiskMember,
    ScaledMember,
    Schema,
    TreeMember,
)
from itr_dask.policy.decision import Member
from itr_dask.policy.details.intervals import Calibration
from itr_dask.policy.details.outcomes import OutcomeScale
from itr_dask.policy.details.patients import Details, Effects
from itr_dask.policy.details.support import Support
from itr_dask.policy.profile import Profile
from itr_dask.policy.simple import Node
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.design import Design
from itr_dask.policy.terms.levels import Levels
from itr_dask.policy.terms.shape import Shape
from itr_dask.policy.trees import PlainTrees
from itr_dask.results import Estimates, Json, Summary, as_json
from itr_dask.results.conversion import key_of
from itr_dask.results.summary import Scope, StageSummary
from itr_dask.results.training import Fingerprint, Tried
from itr_dask.tables.recoding import Recoding

FORMAT_VERSION = 5
Matrix = list[list[float]]
# The first release stored no severity with its warnings.
_FIRST_GRAVE = {
    "cluster-confounding",
    "duplicate-rows",
    "not-randomized",
    "possible-leak",
    "training-rows",
}


def _nested_summary(flat: Json) -> Json:
    estimates = {
        each.name: flat[key_of(each)] for each in fields(Estimates) if key_of(each) in flat
    }
    warnings = [
        {"severity": "grave" if each["code"] in _FIRST_GRAVE else "caution"} | each
        for each in flat["warnings"]
    ]
    stages = [
        each | {"rule": each, "gains": each if each["verdict"] else None}
        for each in flat.get("stages", [])
    ]
    return flat | {
        "stages": stages,
        "warnings": warnings,
        "rule": flat,
        "data": flat | {"scope": flat},
        "estimates": estimates if flat["verdict"] else None,
    }


def _nested_trial(flat: Json) -> Json:
    return flat | {"params": {k: v for k, v in flat.items() if k not in ("value", "rows")}}


StoredSummary = Annotated[Summary, BeforeValidator(_nested_summary), PlainSerializer(as_json)]


StoredTried = Annotated[Tried, BeforeValidator(_nested_trial), PlainSerializer(as_json)]


@dataclass(frozen=True)
class StageRecord:
    """The fields of a `Record` that each decision of a regime has for itself."""

    schema: Schema
    search: list[StoredTried]
    profile: Profile
    simple_tree: Node | None


@dataclass(frozen=True)
class Record:
    """All that a rule knows besides its decision function."""

    roles: Roles
    schema: Schema
    seed: int
    # The options of training, for the record.
    options: dict[str, Any]
    versions: dict[str, str]
    summary: StoredSummary
    search: list[StoredTried]
    training_rows: Fingerprint
    recoding: Recoding = field(default_factory=Recoding)
    profile: Profile = field(default_factory=Profile)
    # The summary's simple rule. Earlier releases stored only its words.
    simple_tree: Node | None = None

    @property
    def stage(self) -> StageSummary | None:
        """Of a regime: the decision that the schema is for."""
        return next((e for e in self.summary.stages if e.treatment == self.roles.treatment), None)

    @property
    def earlier_treatments(self) -> list[str]:
        names = (each.treatment for each in self.summary.stages)
        return list(takewhile(self.roles.treatment.__ne__, names))

    @property
    def format_version(self) -> int:
        """An earlier release would ignore these, and so misread new rows."""
        outcome, scope = self.summary.data.outcome, self.summary.data.scope
        if scope.then:
            return 5
        if replace(scope, negative_control=[], further={}) != Scope() or outcome.exposure:
            return 4
        return 2 if outcome.measure or outcome.positives or self.recoding.columns else 1


@dataclass(frozen=True)
class StoredTrees:
    kind: Literal["trees"]
    file: str
    columns: tuple[int, ...] | None
    weights: Matrix
    sparse: tuple[int, ...] = ()


@dataclass(frozen=True)
class StoredLinear:
    kind: Literal["linear"]
    design: Design | Basis | Levels
    weights: Matrix


@dataclass(frozen=True)
class StoredRisk:
    kind: Literal["risk"]
    log_odds: list[StoredLinear]
    weights: Matrix


@dataclass(frozen=True)
class StoredKernel:
    kind: Literal["kernel"]
    design: Design
    support: Matrix
    bandwidth: float
    weights: Matrix


@dataclass(frozen=True)
class StoredScaled:
    kind: Literal["scaled"]
    log_scale: "StoredDecision"
    bounds: tuple[float, float]
    shares: "StoredDecision"
    weights: Matrix


StoredMember = Annotated[
    StoredTrees | StoredLinear | StoredRisk | StoredKernel | StoredScaled,
    Field(discriminator="kind"),
]


@dataclass(frozen=True)
class StoredDecision:
    members: list[StoredMember]
    intercept: list[float]

    @staticmethod
    def of(decision: Decision, keep: Callable[[bytes], str]) -> "StoredDecision":
        """`keep` takes the content of a file and gives its name."""
        members = [_store(member, keep) for member in decision.members]
        return StoredDecision(members, decision.intercept.tolist())

    def restore(self, fetch: Callable[[str], bytes]) -> Decision:
        members = tuple(_restore(member, fetch) for member in self.members)
        return Decision(members, np.array(self.intercept))


@dataclass(frozen=True)
class StoredArmRule:
    members: list[StoredMember]
    intercept: list[float]

    @staticmethod
    def of(policy: ArmPolicy, keep: Callable[[bytes], str]) -> "StoredArmRule":
        return StoredArmRule(**vars(StoredDecision.of(policy.decision, keep)))

    @property
    def format_version(self) -> int:
        """The lowest that holds it, so that earlier releases read all that they can."""
        if any(isinstance(member, StoredScaled) for member in self.members):
            return 4
        return 1 if all(map(_is_in_first_format, self.members)) else 2

    def restore(self, fetch: Callable[[str], bytes]) -> ArmPolicy:
        return ArmPolicy(StoredDecision(**vars(self)).restore(fetch))


@dataclass(frozen=True)
class StoredEffects:
    outcome: StoredDecision
    scale: OutcomeScale
    spread: StoredDecision
    calibration: list[Calibration]


@dataclass(frozen=True)
class StoredDetails:
    propensity: StoredDecision
    support: Support
    effects: StoredEffects | None

    @staticmethod
    def of(details: Details, keep: Callable[[bytes], str]) -> "StoredDetails":
        store, effects = partial(StoredDecision.of, keep=keep), None
        if own := details.effects:
            effects = StoredEffects(
                store(own.outcome), own.scale, store(own.spread), own.calibration
            )
        return StoredDetails(store(details.propensity), details.support, effects)

    def restore(self, fetch: Callable[[str], bytes]) -> Details:
        load, effects = partial(StoredDecision.restore, fetch=fetch), None
        if own := self.effects:
            effects = Effects(load(own.outcome), own.scale, load(own.spread), own.calibration)
        return Details(load(self.propensity), self.support, effects)


@dataclass(frozen=True)
class StoredStage:
    """A decision of a regime, after the first."""

    record: StageRecord
    decision: StoredArmRule
    details: StoredDetails | None


def _is_in_first_format(member: StoredMember) -> bool:
    if isinstance(member, StoredLinear) and isinstance(member.design, Basis):
        return all(isinstance(each, Shape) for each in member.design.shapes)
    has_levels = isinstance(member, StoredLinear) and isinstance(member.design, Levels)
    return not (has_levels or isinstance(member, StoredRisk))


def _store(member: Member, keep: Callable[[bytes], str]) -> StoredMember:
    if isinstance(member, LinearMember):
        return _store_linear(member)
    weights = member.weights.tolist()
    if isinstance(member, TreeMember):
        trees, sparse = member.trees, tuple(sorted(member.trees.sparse))
        return StoredTrees("trees", keep(trees.to_bytes()), trees.columns, weights, sparse)
    if isinstance(member, RiskMember):
        return StoredRisk("risk", list(map(_store_linear, member.log_odds)), weights)
    if isinstance(member, ScaledMember):
        log_scale, shares = (StoredDecision.of(d, keep) for d in (member.log_scale, member.shares))
        return StoredScaled("scaled", log_scale, member.bounds, shares, weights)
    return StoredKernel("kernel", member.design, member.support.tolist(), member.bandwidth, weights)


def _store_linear(member: LinearMember) -> StoredLinear:
    return StoredLinear("linear", member.design, member.weights.tolist())


def _restore(member: StoredMember, fetch: Callable[[str], bytes]) -> Member:
    weights = np.array(member.weights)
    if isinstance(member, StoredTrees):
        trees = PlainTrees(fetch(member.file), member.columns, frozenset(member.sparse))
        return TreeMember(trees, weights)
    if isinstance(member, StoredKernel):
        return KernelMember(member.design, np.array(member.support), member.bandwidth, weights)
    if isinstance(member, StoredScaled):
        log_scale, shares = (each.restore(fetch) for each in (member.log_scale, member.shares))
        return ScaledMember(log_scale, member.bounds, shares, weights)
    if isinstance(member, StoredRisk):
        terms = (LinearMember(term.design, np.array(term.weights)) for term in member.log_odds)
        return RiskMember(tuple(terms), weights)
    return LinearMember(member.design, weights)
