"""A rule among arms, as a manifest stores it. What `manifest` says of changes holds here too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from itr_dask.model.manifest import StageRecord
from itr_dask.policy import (
    ArmPolicy,
    Decision,
    KernelMember,
    LinearMember,
    RiskMember,
    ScaledMember,
    TreeMember,
)
from itr_dask.policy.decision import Member
from itr_dask.policy.details.intervals import Calibration
from itr_dask.policy.details.outcomes import OutcomeScale
from itr_dask.policy.details.patients import Details, Effects
from itr_dask.policy.details.support import Support
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.design import Design
from itr_dask.policy.terms.levels import Levels
from itr_dask.policy.terms.shape import Shape
from itr_dask.policy.trees import PlainTrees

Matrix = list[list[float]]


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
