"""Summaries of one column that add up across partitions."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Hashes
from itr_dask.values import labels
from itr_dask.values.spelling import looks_numeric

MOST_LEVELS = 50_000
FIRST_VALUES = 200
MANY_NUMBERS = 10


@dataclass(frozen=True)
class NumberProfile:
    """Of the values that are not missing."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # about the mean
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True
    first: tuple[float, ...] = ()

    @staticmethod
    def of(values: Floats) -> "NumberProfile":
        if len(values) and np.isnan(values.min()):
            values = values[~np.isnan(values)]
        if not len(values):
            return NumberProfile()
        # The first few values nearly always settle this without a pass over the rest.
        whole = all((part == np.floor(part)).all() for part in (values[:16], values))
        with np.errstate(invalid="ignore", over="ignore"):
            centred = values.astype(np.float64)
            mean = float(centred.mean())
            centred -= mean
            squares = float(centred @ centred)
        low, high = float(values.min()), float(values.max())
        first = tuple(values[:FIRST_VALUES].tolist())
        return NumberProfile(len(values), mean, squares, low, high, whole, first)

    def __add__(self, other: "NumberProfile") -> "NumberProfile":
        if not (self.count and other.count):
            return self if self.count else other
        count, shift = self.count + other.count, other.mean - self.mean
        return NumberProfile(
            count,
            self.mean + shift * other.count / count,
            self.squares + other.squares + shift * shift * self.count * other.count / count,
            min(self.low, other.low),
            max(self.high, other.high),
            self.whole and other.whole,
            (self.first + other.first)[:FIRST_VALUES],
        )

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.squares / max(self.count, 1)))

    @property
    def finite(self) -> bool:
        return not self.count or bool(np.isfinite([self.low, self.high]).all())


@dataclass(frozen=True)
class LevelProfile:
    """Rows per spelling. Past the limit it keeps only the most frequent, and says so."""

    counts: Counter[str]
    overflowed: bool = False

    @staticmethod
    def of(column: pd.Series) -> "LevelProfile":
        return LevelProfile(labels.count(column))._bounded()

    @staticmethod
    def if_few(column: pd.Series, most: int) -> "LevelProfile":
        """For numbers, which are slow to spell. The first rows usually show that there are many."""
        few = column.head(FIRST_VALUES).nunique() <= most and column.nunique() <= most
        return LevelProfile.of(column) if few else LevelProfile(Counter(), overflowed=True)

    def __add__(self, other: "LevelProfile") -> "LevelProfile":
        overflowed = self.overflowed or other.overflowed
        return LevelProfile(self.counts + other.counts, overflowed)._bounded()

    def _bounded(self) -> "LevelProfile":
        if len(self.counts) <= MOST_LEVELS:
            return self
        return LevelProfile(Counter(dict(self.counts.most_common(MOST_LEVELS))), overflowed=True)

    def holds_numbers(self) -> bool:
        """Many different numbers and nothing else. With leading zeros, they are codes."""
        numbers = all(labels.is_number(t) and not re.match(r"\s*0\d", t) for t in self.counts)
        return numbers and len(self.counts) >= MANY_NUMBERS

    def stray_words(self) -> list[str]:
        """The few words in a column that otherwise holds many different numbers."""
        words = [t for t in self.counts if not (labels.is_number(t) or looks_numeric(t.strip()))]
        distinct_numbers = len(self.counts) - len(words)
        return words if distinct_numbers >= max(MANY_NUMBERS, 3 * len(words)) else []


@dataclass(frozen=True)
class SmallestHashes:
    """A random sample of bounded size in which equal values are all present or all absent."""

    hashes: Hashes
    size: int

    @staticmethod
    def of(hashes: Hashes, size: int) -> "SmallestHashes":
        return SmallestHashes(np.sort(hashes)[:size].copy(), size)

    def __add__(self, other: "SmallestHashes") -> "SmallestHashes":
        return SmallestHashes.of(np.concatenate([self.hashes, other.hashes]), self.size)

    @property
    def repeats(self) -> bool:
        return len(np.unique(self.hashes)) < len(self.hashes)
