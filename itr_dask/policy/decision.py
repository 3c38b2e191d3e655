"""A fitted function of the features, as a sum of members.

A method gives one that estimates the CATE of each arm, E(Y(arm) - Y(reference) | X), signed so
that positive favours the arm. Users know it as the score. Under a method with `is_margin`, only
its sign and its order over the arms have a meaning.
"""

from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, expit, row_slices
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.design import Design
from itr_dask.policy.terms.levels import Levels
from itr_dask.policy.trees import Ensemble


@dataclass(frozen=True)
class TreeMember:
    trees: Ensemble
    # From the ensemble's outputs to the scores: outputs by arms other than the reference.
    weights: Floats

    def predict(self, x: Floats) -> Floats:
        return self.trees.predict(x) @ self.weights


@dataclass(frozen=True)
class LinearMember:
    design: Design | Basis | Levels
    # The design's columns by arms other than the reference.
    weights: Floats

    def predict(self, x: Floats) -> Floats:
        return self.design.predict(x, self.weights)


@dataclass(frozen=True)
class RiskMember:
    """The differences between the arms' risks, from a logistic model."""

    # Their sum has one output for each arm, the reference too.
    log_odds: tuple[LinearMember, ...]
    # From the risks to the scores.
    weights: Floats

    def predict(self, x: Floats) -> Floats:
        return expit(np.sum([term.predict(x) for term in self.log_odds], axis=0)) @ self.weights


@dataclass(frozen=True)
class KernelMember:
    design: Design
    # Training rows, as rows of the design.
    support: Floats
    bandwidth: float
    weights: Floats

    def predict(self, x: Floats) -> Floats:
        slices = row_slices(len(x), len(self.support), MATRIX_VALUES)
        return np.vstack([self._kernel(x[rows]) @ self.weights for rows in slices])

    def _kernel(self, x: Floats) -> Floats:
        rows, support = self.design.matrix(x), self.support
        distances = (rows**2).sum(axis=1)[:, None] - 2 * rows @ support.T + (support**2).sum(axis=1)
        return np.asarray(np.exp(-0.5 * distances / self.bandwidth**2))


@dataclass(frozen=True)
class ScaledMember:
    """Effects that multiply: shares of each patient's own scale, such as their expected cost."""

    # It has one output, which is kept within the bounds.
    log_scale: "Decision"
    bounds: tuple[float, float]
    shares: "Decision"
    weights: Floats

    def predict(self, x: Floats) -> Floats:
        scale = np.exp(self.log_scale.predict(x).clip(*self.bounds))
        return np.asarray((scale * self.shares.predict(x)) @ self.weights)


Member = TreeMember | LinearMember | RiskMember | KernelMember | ScaledMember


@dataclass(frozen=True)
class Decision:
    members: tuple[Member, ...]
    intercept: Floats
    # For the summary: the weight that each member of a blend earned.
    blend: dict[str, float] | None = None

    def __add__(self, other: "Decision") -> "Decision":
        return Decision(self.members + other.members, self.intercept + other.intercept)

    @staticmethod
    def of(*members: Member) -> "Decision":
        return Decision(members, np.zeros(members[0].weights.shape[1]))

    def predict(self, x: Floats) -> Floats:
        """Rows by outputs."""
        total = np.tile(self.intercept, (len(x), 1))
        for member in self.members if len(x) else ():
            total += member.predict(x)
        return total

    def on_first(self, features: int) -> "Decision":
        """For one that was fitted on the first few features. It then takes rows that have more."""

        def narrowed(member: Member) -> Member:
            if isinstance(member, ScaledMember):
                return replace(member, shares=member.shares.on_first(features))
            if isinstance(member, TreeMember) and member.trees.columns is None:
                own = replace(member.trees, columns=tuple(range(features)))  # type: ignore[type-var]
                return replace(member, trees=own)
            return member

        return replace(self, members=tuple(map(narrowed, self.members)))

    def scaled(self, factor: float) -> "Decision":
        members = tuple(replace(member, weights=member.weights * factor) for member in self.members)
        return replace(self, members=members, intercept=self.intercept * factor)
