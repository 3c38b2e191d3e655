"""What a policy advises for some rows."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from itr_dask.arrays import Floats, Integers, RowArrays


@dataclass(frozen=True)
class ArmAdvice(RowArrays):
    # The arm recommended. 0 is the reference.
    action: Integers
    # The CATE of each other arm against the reference. No columns if the advice has no scores.
    cate: Floats

    @staticmethod
    def by(cate: Floats) -> "ArmAdvice":
        """The one place where an arm is chosen: that with the highest score. The reference scores
        zero and gets ties."""
        arm = np.where(cate.max(axis=1) > 0, cate.argmax(axis=1) + 1, 0)
        return ArmAdvice(arm.astype(np.int8), cate)

    @staticmethod
    def of(arm: Integers) -> "ArmAdvice":
        return ArmAdvice(arm.astype(np.int8), np.empty((len(arm), 0)))


@dataclass(frozen=True)
class DoseAdvice(RowArrays):
    # The dose recommended, or NaN for a row that may get none.
    action: Floats


Advice = ArmAdvice | DoseAdvice


class Policy(Protocol):
    # What it chooses, in a word for users.
    noun: ClassVar[str]

    def advise(self, x: Floats) -> Advice:
        """`x` holds the encoded features."""

    def coarsened(self, taken: Any) -> Any:
        """The actions that rows received, as a registry may record them."""
