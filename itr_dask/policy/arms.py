"""A rule that chooses among arms."""

from dataclasses import dataclass
from typing import ClassVar

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.policy.advice import ArmAdvice
from itr_dask.policy.decision import Decision


@dataclass(frozen=True)
class ArmPolicy:
    noun: ClassVar[str] = "arm"

    # In the outcome's units, unless it is a margin.
    decision: Decision

    def advise(self, x: Floats, allowed: Mask) -> ArmAdvice:
        return ArmAdvice.by(self.decision.predict(x), allowed)

    def coarsened(self, taken: Integers) -> Integers:
        return taken
