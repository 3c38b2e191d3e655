"""Whom an estimate is about: a way to average the rows' scores.

An estimand tilts the cohort by some h(X), and so asks for E(h · m) / E(h), where m(X) is what the
score's outcome model says. With r as the rest of the score, which is linear in the residual, its
estimate and influence function are

  θ = Σ N / Σ D,   N - D · θ,   N = D · m + h · r

The mass D is h itself or, if h is made from the propensity, h + h'(π) · (A - π).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block, PerRow


class Estimand(ABC):
    @abstractmethod
    def tilt(self, block: Block) -> Floats:
        """h, for each row."""

    def mass(self, block: Block) -> Floats:
        return self.tilt(block)

    def terms(self, block: Block, score: PerRow, scores: Floats | None = None) -> Floats:
        """N, as rows by columns. `scores` are those of the block, if they are at hand."""
        modelled = 1.0 * score(block.with_outcome(response=np.zeros_like(block.response)))
        rest = (score(block) if scores is None else scores) - modelled
        return self.mass(block)[:, None] * modelled + self.tilt(block)[:, None] * rest


@dataclass(frozen=True)
class Everyone(Estimand):
    def tilt(self, block: Block) -> Floats:
        return np.broadcast_to(1.0, len(block))

    def terms(self, block: Block, score: PerRow, scores: Floats | None = None) -> Floats:
        return score(block) if scores is None else scores
