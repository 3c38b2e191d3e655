"""Columns that number the rows or name the patients, and what they reveal.

Each test compares rows that share a value of the column, or lie close in its order. None depends
on the order of the rows in the file.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from itr_dask.arrays import Floats, Integers
from itr_dask.intake.roles import Roles
from itr_dask.intake.row_sample import RowSample

ID_NAME = re.compile(
    r"(?i:(^|[^a-z])(id|key)$|^(row_?names?|row_?number|index|seqn|mrn)$)|[a-z]I[Dd]$"
)
PATIENT_NAME = re.compile(
    r"(?i)^(id|mrn|u?subjid|(p|pt|pat|patient|subj|subject|person|participant|member|customer|user)"
    r"[ _.-]?(id|no|nr|num|number|key|code)|patient|subject|person|participant)$"
)
FEWEST_PAIRS, MOST_PAIRS, MOST_COLUMNS = 10, 1_000, 40
# For all the columns of a table together.
FALSE_ALARM = 0.001
# Fewer extra rows than this share of all hardly narrow an interval.
FEWEST_REPEATS = 0.05
# Larger groups are sites rather than patients.
MOST_VISITS = 12
BINS = 8


@dataclass(frozen=True)
class Repeats:
    """Rows that share a value of this column are one patient, or were treated as one."""

    column: str
    # Whether the column names the patient, rather than measures something.
    is_key: bool
    # Whether --cluster already holds such rows together.
    clustered: bool


@dataclass(frozen=True)
class Confounder:
    """A column that looks like an id, and yet goes with both the arm and the outcome."""

    column: str
    kept: bool


class KeySearch:
    def __init__(self, sample: RowSample, roles: Roles, names: Sequence[str]) -> None:
        """`names` are the columns to look at, besides the outcome and the id."""
        names = [name for name in [*names, roles.id] if name and name != roles.cluster]
        self.sample, self.roles = sample, roles
        self.columns = {name: sample.values(name) for name in [*names, roles.outcome]}
        self.arm = np.unique(sample.values(roles.treatment), return_inverse=True)[1]
        self.outcome = stats.rankdata(self.columns[roles.outcome])

    def repeats(self) -> list[Repeats]:
        """Keys first."""
        found = filter(None, map(self._repeats, self.columns))
        return sorted(found, key=lambda each: (not each.is_key, not named_as_id(each.column)))

    def _repeats(self, name: str) -> Repeats | None:
        values = self.columns[name]
        first, second, distinct = _equal_pairs(values)
        # In a sample, most of a patient's other rows are absent.
        present, rate = int((~np.isnan(values)).sum()), len(values) / self.sample.population
        share = min(
            (present - distinct) / len(values) / rate, 1 - distinct / self.sample.population
        )
        if len(first) < FEWEST_PAIRS or share < FEWEST_REPEATS:
            return None
        named = named_as_id(name)

        def agrees(other: Floats | Integers) -> bool:
            return _agree(other, first, second, named, FALSE_ALARM / len(self.columns))

        others = [each for each in self.columns if each not in (name, self.roles.outcome)]
        others = others[:MOST_COLUMNS]
        shared = sum(agrees(self.columns[each]) for each in others)
        same_outcome = name != self.roles.outcome and agrees(self.outcome)
        if PATIENT_NAME.match(name):
            alike = shared > 0 or same_outcome or self._z(self.outcome, first, second) > 4
        else:
            # A site's rows share its own features too, but not most others, nor their outcome.
            few_rows = present <= MOST_VISITS * distinct
            alike = shared >= 2 and (
                same_outcome or (few_rows and shared >= max(3, 0.75 * len(others)))
            )
        # Each arm may have outcomes of its own, as when a discount changes every price.
        if not (alike or (agrees(self.arm) and (shared or name != self.roles.outcome))):
            return None
        whole = np.array_equal(values, np.floor(values), equal_nan=True)
        numbering = whole and np.nanmax(values) - np.nanmin(values) < 1.05 * distinct
        is_key = named or (numbering and distinct >= 30 and alike and not self.roles.cluster)
        cluster = self.sample.values(self.roles.cluster) if self.roles.cluster else None
        clustered = cluster is not None and bool(np.mean(cluster[first] == cluster[second]) > 0.5)
        return Repeats(name, bool(is_key) and name != self.roles.outcome, clustered)

    def confounds(self, name: str) -> bool:
        values = self.columns[name]
        order = np.argsort(values, kind="stable")[: (~np.isnan(values)).sum()]
        if len(order) < 10 * BINS or not np.ptp(self.arm[order]):
            return False
        # Ids that were dealt out arm by arm, or cluster by cluster, follow from the treatment.
        switches = np.mean(np.diff(self.arm[order]) != 0)
        if switches < (0.3 if self.roles.cluster else 0.04) * (1 - _collision(self.arm[order])):
            return False
        arms = [(self.arm == arm) * 1.0 for arm in range(1, self.arm.max() + 1)]
        tied = np.flatnonzero(np.diff(values[order]) == 0)

        def p_value(target: Floats) -> float:
            """For a trend, a curve, or likeness among equal values, whichever shows most."""
            ordered = target[order]
            trend = stats.pearsonr(np.arange(len(order)), ordered).pvalue
            curve = stats.f_oneway(*np.array_split(ordered, BINS)).pvalue
            ties = special.ndtr(-self._z(target, order[tied], order[tied + 1]))
            return 3 * float(min(trend, curve, ties))

        if min(p_value(arm) for arm in arms if np.ptp(arm[order])) * len(arms) > FALSE_ALARM:
            return False
        numeric = [n for n in self.columns if n not in (name, self.roles.outcome)][:MOST_COLUMNS]
        known = [np.nan_to_num(self.columns[n]) for n in numeric if not named_as_id(n)]
        design = np.column_stack([np.ones(len(values)), *arms, *map(stats.rankdata, known)])
        return p_value(self.outcome - design @ np.linalg.lstsq(design, self.outcome)[0]) < 0.05

    @staticmethod
    def _z(target: Floats, first: Integers, second: Integers) -> float:
        """The correlation within pairs, in standard errors."""
        centred = target - target.mean()
        products = centred[first] * centred[second]
        return float(products.sum() / np.sqrt(products @ products + 1e-300))


def named_as_id(name: str) -> bool:
    return bool(ID_NAME.search(name) or PATIENT_NAME.match(name))


def _equal_pairs(values: Floats) -> tuple[Integers, Integers, int]:
    """Two rows for each value that repeats, in order of value; and how many values there are."""
    order = np.argsort(values, kind="stable")[: (~np.isnan(values)).sum()]
    _, starts, counts = np.unique(values[order], return_index=True, return_counts=True)
    repeated = starts[counts > 1]
    repeated = repeated[:: len(repeated) // MOST_PAIRS + 1]
    return order[repeated], order[repeated + 1], len(starts)


def _collision(values: Floats | Integers) -> float:
    """The probability that two rows have the same value."""
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(shares @ shares)


def _agree(
    values: Floats | Integers, first: Integers, second: Integers, named: bool, level: float
) -> bool:
    """Whether pairs nearly always share their value, beyond chance (by Cohen's kappa)."""
    pairs = np.nan_to_num(values[np.array([first, second])], nan=-np.inf)
    equal = pairs[0] == pairs[1]
    if equal.mean() < 0.5:
        return False
    # If neighbouring values agree as well, this is a trend, as when age decides the treatment.
    neighbours = 0.0 if named else float(np.mean(pairs[0, 1:] == pairs[1, :-1]))
    chance = max(_collision(pairs.ravel()), neighbours)
    beyond_chance = special.bdtrc(equal.sum() - 1, len(equal), chance) < level
    return bool(beyond_chance and equal.mean() - chance >= 0.7 * (1 - chance))
