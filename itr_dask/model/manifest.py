"""The manifest of a model folder. docs/model-format.md describes it.

Stored models must open in every later release. A change to these classes, or to the dataclasses
that they hold, needs a default for the new field, or else a new format version and a migration.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from itr_dask.cohort.roles import Roles
from itr_dask.cohort.schema import Schema
from itr_dask.engine.trees import Trees
from itr_dask.evaluation.fingerprint import Fingerprint
from itr_dask.linear.basis import Basis
from itr_dask.linear.design import Design
from itr_dask.methods.decision import Decision, KernelMember, LinearMember, Member, TreeMember

FORMAT_VERSION = 1
Matrix = list[list[float]]


@dataclass(frozen=True)
class Record:
    """All that a rule knows besides its decision function."""

    roles: Roles
    schema: Schema
    seed: int
    # The options of training, for the record.
    options: dict[str, Any]
    versions: dict[str, str]
    summary: dict[str, Any]
    search: list[dict[str, Any]]
    training_rows: Fingerprint


@dataclass(frozen=True)
class StoredTrees:
    kind: Literal["trees"]
    file: str
    columns: tuple[int, ...] | None
    weights: Matrix


@dataclass(frozen=True)
class StoredLinear:
    kind: Literal["linear"]
    design: Design | Basis
    weights: Matrix


@dataclass(frozen=True)
class StoredKernel:
    kind: Literal["kernel"]
    design: Design
    support: Matrix
    bandwidth: float
    weights: Matrix


StoredMember = Annotated[StoredTrees | StoredLinear | StoredKernel, Field(discriminator="kind")]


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


def _store(member: Member, keep: Callable[[bytes], str]) -> StoredMember:
    weights = member.weights.tolist()
    if isinstance(member, TreeMember):
        return StoredTrees("trees", keep(member.trees.to_bytes()), member.trees.columns, weights)
    if isinstance(member, KernelMember):
        support = member.support.tolist()
        return StoredKernel("kernel", member.design, support, member.bandwidth, weights)
    return StoredLinear("linear", member.design, weights)


def _restore(member: StoredMember, fetch: Callable[[str], bytes]) -> Member:
    weights = np.array(member.weights)
    if isinstance(member, StoredTrees):
        return TreeMember(Trees.from_bytes(fetch(member.file), member.columns), weights)
    if isinstance(member, StoredKernel):
        return KernelMember(member.design, np.array(member.support), member.bandwidth, weights)
    return LinearMember(member.design, weights)
