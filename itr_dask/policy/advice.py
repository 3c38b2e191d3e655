"""What a policy advises for some rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar, cast

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, RowArrays

A = TypeVar("A", Floats, Mask)


def where_allowed(per_arm: A, allowed: Mask) -> A:
    """Rows by arms. A forbidden arm gets the entry of the arm that is given in its place: the
    reference, or else the first that is allowed. `allowed` has no columns if all are."""
    if not allowed.shape[1]:
        return per_arm
    instead = np.take_along_axis(per_arm, allowed.argmax(axis=1)[:, None], axis=1)
    return cast(A, np.where(allowed, per_arm, instead))


def merits_of(order: Sequence[int], arms: int) -> Floats:
    """1 for the last arm in the order, more for those before it, and 0 for the others."""
    return np.array([len(order) - order.index(a) if a in order else 0.0 for a in range(arms)])


@dataclass(frozen=True)
class ArmAdvice(RowArrays):
    # The arm recommended. 0 is the reference.
    action: Integers
    # The CATE of each other arm against the reference, `where_allowed`. No columns if the advice
    # has no scores.
    cate: Floats

    @staticmethod
    def by(cate: Floats, allowed: Mask | None = None) -> "ArmAdvice":
        """The one place where an arm is chosen: the allowed one with the highest score. The
        reference scores zero and gets ties. Each row must have an arm that is allowed."""
        if allowed is None or not allowed.shape[1]:
            arm = np.where(cate.max(axis=1) > 0, cate.argmax(axis=1) + 1, 0)
            return ArmAdvice(arm.astype(np.int8), cate)
        scores = np.pad(cate, ((0, 0), (1, 0)))
        arm = np.where(allowed, np.nan_to_num(scores), -np.inf).argmax(axis=1)
        scores = where_allowed(scores, allowed)
        return ArmAdvice(arm.astype(np.int8), scores[:, 1:] - scores[:, :1])

    @staticmethod
    def wanting(arm: Integers, arms: int, allowed: Mask) -> "ArmAdvice":
        """Each row gets its `arm` where that is allowed."""
        return ArmAdvice.by(np.eye(arms)[arm, 1:], allowed)

    @staticmethod
    def preferring(order: Sequence[int], arms: int, allowed: Mask) -> "ArmAdvice":
        """Each row gets the first arm in this `order` that is allowed."""
        merits = merits_of(order, arms)
        return ArmAdvice.by(np.tile(merits[1:] - merits[0], (len(allowed), 1)), allowed)

    @staticmethod
    def of(arm: Integers) -> "ArmAdvice":
        return ArmAdvice(arm.astype(np.int8), np.empty((len(arm), 0)))


@dataclass(frozen=True)
class DoseAdvice(RowArrays):
    # The dose recommended, or NaN for a row that may get none.
    action: Floats
    # Rows by the doses offered: those that it chose among, if not those that the cohort supports.
    offer: Mask | None = None


Advice = ArmAdvice | DoseAdvice


class Policy(Protocol):
    # What it chooses, in a word for users.
    noun: ClassVar[str]

    def advise(self, x: Floats, allowed: Mask) -> Advice:
        """`x` holds the encoded features. `allowed` is as in `where_allowed`."""

    def coarsened(self, taken: Any) -> Any:
        """The actions that rows received, as a registry may record them."""
