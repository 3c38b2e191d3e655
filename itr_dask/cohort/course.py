"""A course of treatment: several decisions in a row, for each patient.

Stages are numbered from 0 here, and from 1 for users.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, RowArrays
from itr_dask.policy import ArmAdvice

NOT_FACED = -1
# The names of advice: by the rule from all rows, by the one that did not see the row, and by the
# simple rule that did not.
FINAL, TESTED, SIMPLE = "final", "tested", "simple"
# A choice for all: the first of these arms that is allowed, or else as in `where_allowed`.
Order = tuple[int, ...]
# That, or the name of some advice.
Pick = Order | str


@dataclass(frozen=True)
class StageInfo:
    treatment: str
    # The reference comes first.
    labels: tuple[str, ...]
    # In the outcome's own units.
    costs: tuple[float, ...]
    # The choices that a fixed sequence has here. Unless some are forbidden, each is one arm.
    orders: tuple[Order, ...]

    def named(self, order: Order) -> list[str]:
        return [self.labels[arm] for arm in order]


@dataclass(frozen=True)
class Visit(RowArrays):
    """One decision, for all rows, whether or not they faced it."""

    arm: Integers
    allowed: Mask
    # Whether the row was still in the study; and whether its arm and new columns are all blank.
    reached: Mask
    is_silent: Mask
    # Of a regime that exists already, with its own numbers for the arms.
    known: ArmAdvice | None
    advice: dict[str, Integers]
    # The rest is set once the stage is learned. Rows by arms: the outcome that is expected if the
    # regime is followed from the next decision on.
    expected: Floats | None = None
    # One over the chance of the arm, and of then staying in the study. Zero for those who left.
    weight: Floats | None = None
    # Whether an estimated chance of some allowed arm is at its bound.
    is_clipped: Mask | None = None

    @property
    def faced(self) -> Mask:
        return np.asarray(self.arm != NOT_FACED)

    def picked(self, pick: Pick) -> Integers:
        if isinstance(pick, str):
            return self.advice[pick]
        if not self.allowed.shape[1]:
            return np.full(len(self), pick[0], dtype=np.int8)
        return ArmAdvice.preferring(pick, self.allowed.shape[1], self.allowed).action

    def follows(self, pick: Pick) -> Mask:
        return np.asarray(~self.faced | (self.picked(pick) == self.arm))


@dataclass(frozen=True)
class Course(RowArrays):
    # Both are doubly robust outcomes, under some way to choose at the decisions that have been
    # learned so far. This one has a column for each `Plan`.
    planned: Floats
    # This has one for the final rules, and then one for those of each validation fold.
    learned: Floats
    visits: dict[int, Visit]
    # For the rows of one stage: a factor of their weights, for learning its rule alone.
    precision: Floats | None = None

    def with_visit(self, stage: int, **fields: object) -> "Course":
        return self.having(visits=self.visits | {stage: self.visits[stage].having(**fields)})

    def without_fold(self, index: int | Integers) -> Floats:
        """Under the later rules that did not see this fold. The last decision has none."""
        column = np.minimum(1 + index, self.learned.shape[1] - 1)
        return np.asarray(self.learned[np.arange(len(self)), column])
