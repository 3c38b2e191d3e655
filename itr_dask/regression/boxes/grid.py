"""The features in coarse bins, on which conditions are first looked for."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from itr_dask.arrays import Floats, Integers, Mask, by_column
from itr_dask.policy.schema import MOST_PLAIN_LEVELS
from itr_dask.policy.terms.box import Condition

# One more bin, the last, holds the gaps.
BINS = MOST_PLAIN_LEVELS
EDGE_ROWS = 4_000
# In chi-squares: what it costs to place an edge among many values, or to pick a level's side.
EDGE_COST, LEVEL_COST = 5.0, 1.4


class Grid:
    def __init__(self, x: Floats, categorical: Sequence[bool], features: Sequence[int]) -> None:
        """`x` holds only the `features`. A category among them has at most BINS levels."""
        self.features, self.categorical = list(features), categorical
        self.place = {feature: place for place, feature in enumerate(features)}
        self.columns = by_column(x, range(len(features)), np.float32)
        self.edges = [
            _edges(column, categorical[feature])
            for feature, column in zip(features, self.columns, strict=True)
        ]
        self.bins = np.array(list(map(_binned, self.columns, self.edges)))
        self.counts = np.array([np.bincount(bins, minlength=BINS + 1) for bins in self.bins])
        self._indicators = self._sparse_indicators()
        self._orders: dict[int, Integers] = {}

    def _sparse_indicators(self) -> sparse.csc_array:
        """Bins by rows. Each feature's fullest bin is left out, so a rare code costs little."""
        bins = np.ascontiguousarray(self.bins.T)
        kept = bins != self.counts.argmax(axis=1).astype(np.uint8)
        positions = (bins + np.arange(len(self.bins), dtype=np.int32) * (BINS + 1))[kept]
        starts = np.r_[0, kept.sum(axis=1).cumsum()].astype(np.int32)
        ones = np.ones(len(positions), np.float32)
        return sparse.csc_array((ones, positions, starts), (self.counts.size, len(bins)))

    def sums(self, values: Floats) -> Floats:
        """From rows by values, to features by bins by values."""
        sums = (self._indicators @ values).astype(float).reshape(*self.counts.shape, -1)
        totals = np.ones(len(values), values.dtype) @ values
        sums[np.arange(len(sums)), self.counts.argmax(axis=1)] = totals - sums.sum(axis=1)
        return np.asarray(sums)

    def column(self, feature: int) -> Floats:
        return np.asarray(self.columns[self.place[feature]])

    def holds(self, condition: Condition) -> Mask:
        return condition.holds(self.column(condition.feature))

    def order(self, feature: int) -> Integers:
        """The rows that have a value, from the lowest to the highest."""
        if feature not in self._orders:
            gaps = self.counts[self.place[feature], BINS]
            order = np.argsort(self.column(feature))
            self._orders[feature] = order[: len(order) - gaps]
        return self._orders[feature]

    def condition(self, place: int, answers: Mask) -> Condition:
        """From an answer for each bin. Where no row has a gap, one goes with most of the rows."""
        edges, counts = self.edges[place], self.counts[place]
        changes = np.flatnonzero(np.diff(answers[: len(edges) + 1]))
        if_missing = answers[BINS] if counts[BINS] else 2 * counts @ answers > counts.sum()
        own = tuple(edges[changes].tolist())
        return Condition(self.features[place], own, bool(answers[0]), bool(if_missing))

    def cost(self, condition: Condition) -> float:
        """Twice the log of the number of conditions like it: what the best gains by chance."""
        choices = int(np.count_nonzero(self.counts[self.place[condition.feature]])) - 2
        if self.categorical[condition.feature]:
            own = LEVEL_COST * choices
        else:
            own = min(EDGE_COST, choices) * len(condition.edges)
        return float(2 * np.log(len(self.features)) + own)


def _edges(column: Floats, categorical: bool) -> Floats:
    if categorical:
        return np.arange(BINS - 1, dtype=np.float32) + 0.5
    some = column[:: len(column) // EDGE_ROWS + 1]
    # Every nth row may always be a patient's first visit, or may lack a rare code.
    some = column if len(np.unique(some)) <= BINS else some
    ordered = np.sort(some[~np.isnan(some)])
    values = np.unique(ordered)
    if len(values) <= BINS:
        return between(values[:-1], values[1:])
    # Above each quantile, so that a pile of zeros gets a bin of its own.
    quantiles = ordered[np.arange(1, BINS) * len(ordered) // BINS]
    above = np.unique(np.searchsorted(values, quantiles, "right").clip(max=len(values) - 1))
    return between(values[above - 1], values[above])


def between(low: Floats, high: Floats) -> Floats:
    """Edges that `low` falls short of and `high` reaches, also in float32."""
    middle = low / 2 + high / 2
    return np.where(middle > low, middle, high)


def _binned(column: Floats, edges: Floats) -> Integers:
    bins = (column >= edges[:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
    return np.asarray(bins + np.isnan(column).view(np.uint8) * np.uint8(BINS))


@cache
def runs_of_bins() -> tuple[Mask, Floats]:
    """Every run of bins, without and with the gaps, as runs by bins. And each run's extra cost."""
    low, high = np.triu_indices(BINS + 1, 1)
    # A run from the first bin on only mirrors one that goes to the last.
    kept = (low > 0) | (high == BINS)
    low, high = low[kept], high[kept]
    inside = (np.arange(BINS + 1) >= low[:, None]) & (np.arange(BINS + 1) < high[:, None])
    extra = EDGE_COST * (high < BINS)
    with_gaps = inside | (np.arange(BINS + 1) == BINS)
    return np.vstack([inside, with_gaps]), np.r_[extra, extra + 1e-3]
