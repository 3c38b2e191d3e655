"""Let only the rows that gain most leave the reference arm, without collecting them.

Every row has a distinct key: its gain, then a hash of its position, which breaks ties. The key at
which the budget runs out is found one digit at a time, from histograms that add up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Hashes, Integers, Mask, RowArrays
from itr_dask.policy.advice import ArmAdvice
from itr_dask.policy.schema import Schema
from itr_dask.problems import InputError
from itr_dask.values.hashing import mix

# The sum of a function over the claims of all partitions.
Total = Callable[[Callable[["Claims"], Any]], Any]
DIGIT_VALUES = 2**16
DIGITS = 8


@dataclass(frozen=True)
class Claims(RowArrays):
    """The rows of a partition."""

    gain: Floats
    row: Integers
    weight: Floats

    @staticmethod
    def of(scores: Floats, row: Integers, weight: Floats | None = None) -> "Claims":
        return Claims(
            scores.max(axis=1), row, np.broadcast_to(1.0, len(row)) if weight is None else weight
        )

    def key(self, seed: int) -> tuple[Hashes, Hashes]:
        # Positive floats are in the same order as their bits.
        return np.where(self.gain > 0, self.gain, 0.0).view(np.uint64), mix(self.row, seed)


@dataclass(frozen=True)
class Cutoff:
    """The key of the best row that does not fit the budget; zero if all that gain do."""

    gain_bits: int
    tie: int
    seed: int

    def admits(self, claims: Claims) -> Mask:
        gain, tie = claims.key(self.seed)
        above = (gain > self.gain_bits) | ((gain == self.gain_bits) & (tie > self.tie))
        return np.asarray(above & (claims.gain > 0))

    def limit(self, advice: ArmAdvice, row: Integers) -> ArmAdvice:
        """Those who do not fit the budget stay with the reference."""
        return advice.having(action=advice.action * self.admits(Claims.of(advice.cate, row)))


def require_reference_allowed(schema: Schema, need: str = "--budget keeps patients on") -> None:
    if (reference := schema.arms.labels[0]) in schema.restrictions.forbidden:
        raise InputError(
            f"{need} the reference arm '{reference}', but --forbid rules that "
            "out for some. Train with another --reference, or leave them out with --eligible."
        )


def find_cutoff(total: Total, share: float, seed: int) -> Cutoff:
    # A hair more, since 0.29 * 100 is less than 29 in floating point.
    left = share * total(lambda part: float(part.weight.sum())) * (1 + 1e-12)
    digits: list[int] = []
    for _ in range(DIGITS):
        weights = total(partial(_next_digit, tuple(digits), seed))
        from_top = weights[::-1].cumsum()
        if not digits and from_top[-1] <= left:
            return Cutoff(0, 0, seed)
        fitting = min(int(np.searchsorted(from_top, left, side="right")), DIGIT_VALUES - 1)
        left -= from_top[fitting - 1] if fitting else 0
        digits.append(DIGIT_VALUES - 1 - fitting)
    gain_bits, tie = np.array(digits, dtype=">u2").view(">u8").tolist()
    return Cutoff(gain_bits, tie, seed)


def _next_digit(known: tuple[int, ...], seed: int, claims: Claims) -> Floats:
    """The weight at each value of the next digit, among keys that begin with the known ones."""
    digits = np.column_stack(claims.key(seed)).astype(">u8").view(">u2")
    rows = (claims.gain > 0) & (digits[:, : len(known)] == known).all(axis=1)
    return np.bincount(digits[rows, len(known)], claims.weight[rows], DIGIT_VALUES).astype(float)
