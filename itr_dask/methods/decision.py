"""What every method produces: an estimate of the CATE, as a sum of members.

The CATE of an arm is E(Y(arm) - Y(reference) | X), signed so that positive favours the arm. Users
know it as the score. Under a method with `is_margin`, only its sign and its order over the arms
have a meaning.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, row_slices
from itr_dask.engine import Trees
from itr_dask.regression import Basis, Design, Levels


@dataclass(frozen=True)
class TreeMember:
    trees: Trees
    # From the ensemble's outputs to the scores: outputs by arms other than the reference.
    weights: Floats

    def cate(self, x: Floats) -> Floats:
        return self.trees.predict(x) @ self.weights


@dataclass(frozen=True)
class LinearMember:
    design: Design | Basis | Levels
    # The design's columns by arms other than the reference.
    weights: Floats

    def cate(self, x: Floats) -> Floats:
        return self.design.predict(x, self.weights)


@dataclass(frozen=True)
class RiskMember:
    """The differences between the arms' risks, from a logistic model."""

    # Their sum has one output for each arm, the reference too.
    log_odds: tuple[LinearMember, ...]
    # From the risks to the scores.
    weights: Floats

    def cate(self, x: Floats) -> Floats:
        return np.asarray(expit(sum(term.cate(x) for term in self.log_odds)) @ self.weights)


@dataclass(frozen=True)
class KernelMember:
    design: Design
    # Training rows, as rows of the design.
    support: Floats
    bandwidth: float
    weights: Floats

    def cate(self, x: Floats) -> Floats:
        slices = row_slices(len(x), len(self.support), MATRIX_VALUES)
        return np.vstack([self._kernel(x[rows]) @ self.weights for rows in slices])

    def _kernel(self, x: Floats) -> Floats:
        distances = cdist(self.design.matrix(x), self.support, "sqeuclidean")
        return np.asarray(np.exp(-0.5 * distances / self.bandwidth**2))


Member = TreeMember | LinearMember | RiskMember | KernelMember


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

    def cate(self, x: Floats) -> Floats:
        """Rows by arms other than the reference. Positive favours that arm."""
        total = np.tile(self.intercept, (len(x), 1))
        for member in self.members if len(x) else ():
            total += member.cate(x)
        return total

    def scaled(self, factor: float) -> "Decision":
        members = tuple(replace(member, weights=member.weights * factor) for member in self.members)
        return replace(self, members=members, intercept=self.intercept * factor)

    def first(self, rounds: int) -> "Decision":
        """As if every ensemble had stopped after this many rounds."""
        members = tuple(
            replace(member, trees=member.trees.first(rounds))
            if isinstance(member, TreeMember)
            else member
            for member in self.members
        )
        return Decision(members, self.intercept)

    @property
    def workers(self) -> int | None:
        """How many workers shared the boosting, if there was any."""
        ensembles = (member.trees for member in self.members if isinstance(member, TreeMember))
        return max((trees.workers for trees in ensembles), default=None)


def cates(decisions: Sequence[Decision], x: Floats) -> Iterator[Floats]:
    """Each decision's `cate`. One that only adds rounds to the one before costs only those."""
    before: dict[int, tuple[int, Floats]] = {}
    for decision in decisions:
        total, reached = np.tile(decision.intercept, (len(x), 1)), {}
        for member in decision.members if len(x) else ():
            if not isinstance(member, TreeMember):
                total += member.cate(x)
                continue
            trees = member.trees
            rounds, margin = before.get(id(trees.booster), (0, None))
            if margin is not None and rounds < trees.rounds:
                margin = margin + trees.predict(x, skipped=rounds)
            else:
                margin = trees.predict(x)
            reached[id(trees.booster)] = trees.rounds, margin
            total += margin @ member.weights
        before = reached
        yield total


def best_arm(scores: Floats) -> Integers:
    """The arm with the highest score. The reference scores zero and gets ties."""
    return np.where(scores.max(axis=1) > 0, scores.argmax(axis=1) + 1, 0)
