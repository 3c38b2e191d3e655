"""Which rows of a new cohort are patients that the current version was trained on?

Strangers can have equal features, and ids can be reused. So each way of matching rows counts only
if it finds far more matches than chance would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Hashes, Integers, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.registry.out_of_fold import OutOfFoldRecord, recorded_outcome
from itr_dask.values.hashing import FEATURES, IDENTITY, RESULT, content, label_hashes, mix, uniform

# Where more of the training rows than this share have a twin, equal values single out nobody.
MOST_TWINS = 0.1
UNKNOWN = -1


@dataclass(frozen=True)
class _Way:
    """A way to match rows, by a key that is made from their hashes."""

    key: Callable[[Hashes], Hashes]
    # Whether the key holds the arm. It is then tried with each arm, in case that was changed.
    any_arm: bool
    # The record's distinct keys, and for each its first row there and its count.
    keys: Hashes
    first: Integers
    counts: Integers

    @staticmethod
    def of(key: Callable[[Hashes], Hashes], known: Hashes, any_arm: bool = False) -> "_Way":
        return _Way(key, any_arm, *np.unique(key(known), return_index=True, return_counts=True))

    @property
    def twins(self) -> float:
        """The share of rows with a twin, which is about the chance that a stranger finds one."""
        return float(self.counts[self.counts > 1].sum() / self.counts.sum())

    @property
    def collision(self) -> float:
        return float(self.counts @ (self.counts - 1.0) / self.counts.sum() ** 2)

    def places(self, arms: Hashes, block: Block) -> Integers:
        """Each row's place among the keys."""
        places = np.full(len(block), UNKNOWN)
        others = [with_arm(block, arms, arm) for arm in range(len(arms))] if self.any_arm else []
        for hashes in [*others, block.known_hashes]:
            wanted = self.key(hashes)
            nearest = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
            places = np.where(self.keys[nearest] == wanted, nearest, places)
        return places


def with_arm(block: Block, arms: Hashes, arm: int) -> Hashes:
    """The rows' hashes, had they received this arm."""
    hashes = block.known_hashes.copy()
    hashes[:, RESULT] += arms[arm] - arms[block.group]
    return hashes


def _both(first: int, second: int, hashes: Hashes) -> Hashes:
    return mix(hashes[:, first] + mix(hashes[:, second]))


def _one(column: int, hashes: Hashes) -> Hashes:
    return hashes[:, column]


@dataclass(frozen=True)
class Recognition:
    arms: Hashes
    # The ways that find the same patient with the same features.
    ways: Sequence[_Way] = ()
    # If known ids have other features, and yet are the same patients.
    edited: _Way | None = None
    # Without an id and with coarse rows: for each kind of row, the share of it that is old.
    old_shares: tuple[_Way, Floats] | None = None
    # About how many of the matches may be strangers.
    by_chance: float = 0.0

    def patients(self, block: Block) -> tuple[Integers, Mask]:
        """Each row's place in the record, and whether its features were edited."""
        found = np.full(len(block), UNKNOWN)
        for way in self.ways:
            found = np.where(found >= 0, found, self._single(way, block))
        if self.edited is None:
            return found, np.zeros(len(block), dtype=bool)
        edited = (found < 0) & (self.edited.places(self.arms, block) >= 0)
        return np.where(edited, self._single(self.edited, block), found), edited

    def _single(self, way: _Way, block: Block) -> Integers:
        places = way.places(self.arms, block)
        return np.where((places >= 0) & (way.counts[places] == 1), way.first[places], UNKNOWN)

    def training_rows(self, block: Block) -> tuple[Integers, Mask]:
        """The same, but a row may also stand for any of several equal ones."""
        found, edited = self.patients(block)
        for way, shares in [self.old_shares] if self.old_shares else [(w, None) for w in self.ways]:
            places = way.places(self.arms, block)
            old = (found < 0) & (places >= 0)
            old &= True if shares is None else uniform(block.row, 1) < shares[places]
            found = np.where(old, way.first[places], found)
        return found, edited


def recognise(record: OutOfFoldRecord, has_id: bool, rows: Cohort) -> Recognition:
    """`rows` are the new rows that the record could hold."""
    known = record.hashes
    arms = label_hashes(pd.Series(rows.info.labels))
    if not len(known):
        return Recognition(arms)
    count = rows.count()

    def matches(way: _Way) -> int:
        return rows.total(lambda block: int((way.places(arms, block) >= 0).sum()))

    features = _Way.of(partial(_one, FEATURES), known)
    equal = _Way.of(content, known, any_arm=True)
    ways = [
        way
        for way in (features, equal)
        if way.twins <= MOST_TWINS and _beyond_chance(matches(way), way.twins * count)
    ]
    outcomes = _Way.of(partial(_one, RESULT), known, any_arm=True)
    by_chance = count * max((way.twins for way in ways), default=0.0)
    if not has_id:
        # An outcome with many digits singles out a patient whose features were edited.
        unique = outcomes.twins < MOST_TWINS / 50 and not ways
        if unique and matches(outcomes) > count / 10:
            return Recognition(arms, edited=outcomes)
        old_shares = None if ways else _old_shares(equal, arms, rows)
        return Recognition(arms, ways, None, old_shares, by_chance)
    ids, unchanged = (
        _Way.of(key, known) for key in (partial(_one, IDENTITY), partial(_both, IDENTITY, FEATURES))
    )
    namesakes, same_features = matches(ids), matches(unchanged)
    if _beyond_chance(same_features, namesakes * features.collision):
        ways, by_chance = [unchanged], 0.0
    # A known id with other features is the same patient if the outcome nearly always stays. A
    # coarse outcome often stays by chance, so then the arm must stay too.
    fine = outcomes.collision * len(arms) < 0.3
    results = _Way.of(partial(_both, IDENTITY, RESULT), known, any_arm=fine)
    stayed = rows.total(
        lambda b: int(((results.places(arms, b) >= 0) & (unchanged.places(arms, b) < 0)).sum())
    )
    candidate = Recognition(arms, ways, ids, None, by_chance)
    same = stayed > 0.9 * (namesakes - same_features) or _outcomes_go_together(
        record, candidate, rows
    )
    return candidate if same else replace(candidate, edited=None)


def _outcomes_go_together(record: OutOfFoldRecord, candidate: Recognition, rows: Cohort) -> bool:
    """Rounding changes every hash, but old and new outcomes still correlate, with either sign."""
    if (old := record.outcome) is None:
        return False
    unit, centre = rows.info.outcome.unit, float(np.nan_to_num(old).mean())

    def products(block: Block) -> Floats:
        places, edited = candidate.patients(block)
        pairs = np.array(
            [np.ones(len(block)), old[places] - centre, recorded_outcome(unit, block) - centre]
        )
        pairs = pairs[:, edited & (places >= 0) & ~np.isnan(pairs).any(axis=0)]
        return np.asarray(pairs @ pairs.T)

    sums = rows.total(products)
    if sums[0, 0] < 30:
        return False
    spread = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0]
    return bool(spread[0, 1] ** 2 > 0.5 * spread[0, 0] * spread[1, 1])


def _beyond_chance(found: int, expected: float) -> bool:
    return bool(found > 1.5 * expected + 4 * np.sqrt(expected))


def _old_shares(equal: _Way, arms: Hashes, rows: Cohort) -> tuple[_Way, Floats] | None:
    """Coarse rows show only this: that the new cohort holds every old row, the rare kinds too."""
    way = replace(equal, any_arm=False)
    counts = rows.total(
        lambda b: np.bincount(way.places(arms, b) + 1, minlength=len(way.keys) + 1)
    )[1:]
    rare = way.counts <= 2
    if rare.sum() < 30 or np.mean(counts >= way.counts) < 0.995:
        return None
    return way, way.counts / np.maximum(counts, 1)
