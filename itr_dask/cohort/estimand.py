"""Whom an estimate is about: a way to average the rows' scores.

An estimand tilts the cohort by some h(X), and so asks for E(h · m) / E(h), where m(X) is what the
score's outcome model says. With r as the rest of the score, which is linear in the residual, its
estimate and influence function are

  θ = Σ N / Σ D,   N - D · θ,   N = D · m + h · r

The mass D is h itself or, if h is made from the propensity, h + h'(π) · (A - π).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort.block import Block, Outcome, PerRow


class Estimand(ABC):
    name: ClassVar[str]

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

    def as_given(self, block: Block) -> Floats:
        """N for the outcome that each row had, which a missing one needs the models for."""
        return self.tilt(block) * (block.received(block.outcome_hat) + block.residual)

    def needing(self, arm: int, block: Block) -> tuple[Mask, Floats]:
        """The rows that must have had some chance of an arm, and that chance."""
        return np.ones(len(block), dtype=bool), block.propensity[:, arm]


@dataclass(frozen=True)
class Everyone(Estimand):
    name = "all"

    def tilt(self, block: Block) -> Floats:
        return np.broadcast_to(1.0, len(block))

    def terms(self, block: Block, score: PerRow, scores: Floats | None = None) -> Floats:
        return score(block) if scores is None else scores


@dataclass(frozen=True)
class Treated(Estimand):
    """Those who did not get the reference arm: h = 1 - π(reference), and D = 1(A ≠ reference)."""

    name = "treated"

    def tilt(self, block: Block) -> Floats:
        return np.asarray(block.propensity[:, 1:].sum(axis=1))

    def mass(self, block: Block) -> Floats:
        return 1.0 * (block.arm > 0)

    def as_given(self, block: Block) -> Floats:
        return self.mass(block) * (block.received(block.outcome_hat) + block.residual)

    def needing(self, arm: int, block: Block) -> tuple[Mask, Floats]:
        if not arm:
            return super().needing(arm, block)
        return block.arm > 0, block.propensity[:, arm] / self.tilt(block)


@dataclass(frozen=True)
class Overlap(Estimand):
    """Each row counts as far as it could have got any arm: h = 1 / Σ 1/π(a), the overlap weights of
    Li, Morgan and Zaslavsky (2018). Then D = (h / π(A))². With two arms the effect is Robinson's
    Σ (A - π)(Y - E(Y | X)) / Σ (A - π)². Only the arms that a row may get count."""

    name = "overlap"

    def tilt(self, block: Block) -> Floats:
        return np.asarray(_breadth(block) / (block.may_get / block.propensity).sum(axis=1))

    def mass(self, block: Block) -> Floats:
        share = (
            1 / (block.may_get / block.propensity).sum(axis=1) / block.received(block.propensity)
        )
        return np.asarray(_breadth(block) * block.got_allowed * share**2)

    def as_given(self, block: Block) -> Floats:
        expected = (block.propensity * block.outcome_hat).sum(axis=1)
        return np.asarray(
            super().as_given(block) + (self.mass(block) - self.tilt(block)) * expected
        )

    def needing(self, arm: int, block: Block) -> tuple[Mask, Floats]:
        return np.zeros(len(block), dtype=bool), block.propensity[:, arm]


@dataclass(frozen=True)
class Compliers(Estimand):
    """Those who take whichever arm they are offered (Imbens and Angrist 1994). The mass D is the
    AIPW score of being one, and `Outcome.correction` holds r for each arm; see `ComplierModel`."""

    name = "compliers"

    def tilt(self, block: Block) -> Floats:
        return np.broadcast_to(1.0, len(block))

    def mass(self, block: Block) -> Floats:
        assert block.offer.complier_score is not None
        return block.offer.complier_score

    def terms(self, block: Block, score: PerRow, scores: Floats | None = None) -> Floats:
        assert block.outcome.correction is not None
        silent = block.with_outcome(response=np.zeros_like(block.response))
        corrected = silent.with_outcome(expected=block.outcome_hat + block.outcome.correction)
        return np.asarray((self.mass(block)[:, None] - 1) * score(silent) + score(corrected))

    def as_given(self, block: Block) -> Floats:
        return np.asarray((block.propensity * self._by_arm(block)).sum(axis=1))

    def _by_arm(self, block: Block) -> Floats:
        return self.terms(block, lambda rows: rows.outcome_hat)

    def as_everyone(self, block: Block, guess: Floats | float) -> Block:
        """Rows that stand for compliers. Each is weighted by its chance p of being one, and has the
        AIPW effect g + (N - D · g) / p, which is the DRIV pseudo-outcome of Syrgkanis and others
        (2019). Its mean is the compliers' CATE if either p or the guess g at it is right."""
        chance, by_arm = block.offer.complier_chance, self._by_arm(block)
        assert chance is not None
        error = (by_arm[:, 1] - by_arm[:, 0] - self.mass(block) * guess) / chance
        expected = np.outer(np.broadcast_to(guess, len(block)), [-0.5, 0.5])
        residual = error * block.received(block.propensity) * (2 * block.arm - 1)
        outcome = Outcome(block.received(expected) + residual, np.ones(len(block)), expected)
        return block.having(weight=block.weight * chance, outcome=outcome)


def _breadth(block: Block) -> Floats:
    """Even chances then give one weight however many arms are allowed, and one arm gives none."""
    arms = block.may_get.sum(axis=1)
    return np.asarray((arms > 1) * (arms / block.propensity.shape[1]) ** 2)


ESTIMANDS = {each.name: each for each in (Everyone(), Treated(), Overlap())}
