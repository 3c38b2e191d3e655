"""Signs that a column of new rows no longer means what it did in training.

Another population has the values that training had, in other proportions or moved a little. A fault
makes values that training lacked, heaps them on one, changes their scale, or cuts their tie to the
other columns. benchmarks/feeds.py measures the thresholds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.policy.profile import QUANTILES, Known
from itr_dask.policy.schema import MOST_PLAIN_LEVELS
from itr_dask.runtime.caching import cached_property

# Chance exceeds it less than once in e⁷ times, by Chernoff's bound.
EVIDENCE = 7.0
# Another population may have so many times the odds of a gap or of a value, and any may have a
# small share of stray ones.
LEEWAY, STRAY = 2.5, 0.01
# In training ranges beyond the highest value.
ABSURD = 3.0
# One value may define a subgroup if so many rows had it in training, and it is the lowest or one of
# a few grades.
COMMON, MOST_GRADES = 0.1, 5
# Another unit differs by the first factor and moves the values far, in Kolmogorov's distance. A few
# rows or values need the last factor. The second will do if related columns have not moved too.
LEAST_FACTOR, LONE_FACTOR, CLEAR_FACTOR = 1.6, 2.0, 4.0
MOVED, FAR_MOVED, FEW_ROWS = 0.2, 0.45, 30
# A link is cut if it has lost all but this share, while both sides have kept that of their spread.
KEPT_LINK, KEPT_SPREAD = 0.4, 0.8


@dataclass(frozen=True)
class Fault:
    column: int
    # The rows of the sample whose values are in doubt.
    rows: Mask
    # To follow the column's name.
    words: str


@dataclass(frozen=True)
class Column:
    """Of a sample of new rows."""

    known: Known
    values: Floats
    # The share of the rows with a level that training never saw. They are gaps in `values`.
    unseen: float
    # Whether the user chose the rows by it.
    is_filtered: bool

    @cached_property
    def present(self) -> Floats:
        return np.sort(self.values[~np.isnan(self.values)])

    @cached_property
    def ends(self) -> list[float]:
        return [*self.present[:1].tolist(), *self.present[-1:].tolist()]

    @cached_property
    def displacement(self) -> float:
        return _distance(self.present, self.known.quantiles)

    @cached_property
    def standard_ranks(self) -> Floats:
        """Of the rows without a gap, in the standard deviations of training."""
        known, values = self.known, self.values[~np.isnan(self.values)]
        return np.asarray(known.ranks(values) / (known.ranks(known.quantiles).std() + 1e-9))

    @property
    def noise(self) -> float:
        """The unit of chance in a distance."""
        return float(max(len(self.present), 1) ** -0.5)

    def has_shifted(self, least: float) -> bool:
        """In a way that neither the user's choice of rows nor the passing of time explains."""
        known = self.known
        if self.is_filtered or known.moves_on or not len(self.present):
            return False
        is_constant = len(self.present) > FEW_ROWS and self.present[0] == self.present[-1]
        if known.is_guess and known.feature.kind != "category" and not is_constant:
            return False
        return self.displacement > (least / 2 if is_constant else least) + 1.5 * self.noise

    @property
    def is_measure(self) -> bool:
        """Whether it is a number that should vary among these rows as it did in training."""
        known = self.known
        is_fixed = known.moves_on or known.marginal.is_shared or self.is_filtered
        is_filled = len(self.present) and len(known.quantiles)
        return bool(known.feature.kind == "number" and is_filled and not is_fixed)


Finding = tuple[Mask, str] | None
Sign = Callable[[Column, Sequence[Column]], Finding]


def find_faults(columns: Sequence[Column]) -> list[Fault]:
    """For each column, the first sign that it shows. Gaps may come beside another."""
    faults = []
    for index, column in enumerate(columns):
        others = filter(None, (sign(column, columns) for sign in _SIGNS))
        faults += [Fault(index, *each) for each in (_emptied(column), next(others, None)) if each]
    return faults


def exceeds(share: float, expected: float, rows: int) -> bool:
    """By more than chance."""
    if share <= expected or expected >= 1:
        return False
    rest = (1 - share) * np.log((1 - share) / (1 - expected)) if share < 1 else 0.0
    return bool(rows * (share * np.log(share / expected) + rest) > EVIDENCE)


def with_leeway(share: float) -> float:
    return LEEWAY * share / (1 + (LEEWAY - 1) * share) + STRAY


def _emptied(column: Column) -> Finding:
    known, gaps = column.known, np.isnan(column.values)
    # Among many levels, as of hospitals, new ones are ordinary.
    is_open = len(known.feature.levels) > MOST_PLAIN_LEVELS or known.marginal.is_shared
    unseen = 0.0 if is_open else column.unseen
    share, usual = float(gaps.mean()) - column.unseen + unseen, known.feature.missing_share
    if column.is_filtered or not exceeds(share, with_leeway(usual), len(gaps)):
        return None
    what = "is missing or has a new level" if unseen else "is missing"
    return gaps, f"{what} in {share:.0%} of the rows (in training, {usual:.0%})"


def _swapped(column: Column, columns: Sequence[Column]) -> Finding:
    def has_moved(each: Column) -> bool:
        return each.is_measure and each.displacement > 0.08 + 0.8 * each.noise

    def evidence(one: Column, other: Column) -> float:
        """That its values come from the other's distribution, and not from its own."""
        values = one.present + (one.known.feature.offset - other.known.feature.offset)
        distance = _distance(values, other.known.quantiles)
        fits = distance < min(0.05 + 1.6 * one.noise, 0.75 * one.displacement)
        return 2 * len(values) * (one.displacement**2 - distance**2) if fits else -np.inf

    for other in filter(has_moved, columns) if has_moved(column) else ():
        if (own := evidence(column, other)) > 0 and own + evidence(other, column) > EVIDENCE:
            return _all(column), f"seems to have changed places with '{other.known.feature.name}'"
    return None


def _copied(column: Column, columns: Sequence[Column]) -> Finding:
    if not column.is_measure or len(np.unique(column.present)) <= MOST_GRADES:
        return None
    for other in columns:
        # Of the two, the one that is further from its own distribution is the copy.
        if (
            other is not column
            and other.ends == column.ends
            and np.array_equal(other.values, column.values, equal_nan=True)
            and column.displacement > other.displacement
            and _distance(column.known.quantiles, other.known.quantiles) > 2 / len(QUANTILES)
        ):
            return _all(column), f"is a copy of '{other.known.feature.name}'"
    return None


def rescaled(column: Column, columns: Sequence[Column]) -> Finding:
    if not column.is_measure or column.present[0] == column.present[-1]:
        return None
    known, offset = column.known, column.known.feature.offset
    now, then = (
        np.sort(np.abs(each.astype(float) + offset)) for each in (column.present, known.quantiles)
    )
    sizes = [float(each[len(each) // 2 : len(each) * 9 // 10 + 1].mean()) for each in (now, then)]
    if not min(sizes) or (size := max(sizes) / min(sizes)) < LEAST_FACTOR:
        return None
    # Zeros are the same in any unit.
    factor, now, then = sizes[0] / sizes[1], now[now > 0], then[then > 0]
    is_rough, noise = known.has_few_values or known.is_guess, len(now) ** -0.5
    moved = _distance(now, then) - 0.5 * noise
    if _distance(now / factor, then) > (0.3 if is_rough else 0.08) + 1.3 * noise:
        return None
    is_faint = is_rough or len(now) < FEW_ROWS
    is_plain = moved > FAR_MOVED and (size > CLEAR_FACTOR or not is_faint)
    # A sicker population would have moved the partners too.
    is_alone = size > LONE_FACTOR and moved > (FAR_MOVED if is_faint else MOVED) and not is_rough
    if is_plain or (is_alone and not _is_followed(column, columns)):
        times = f"{float(f'{factor:.2g}'):,g} times"
        return _all(column), f"is about {times} what it was in training, as in another unit"
    return None


def _is_followed(column: Column, columns: Sequence[Column]) -> bool:
    if not (marginal := column.known.marginal).partners:
        return False
    expected, found = _shifts(column, _partners(column, columns, ~np.isnan(column.values)))
    return marginal.link > 0 and found > KEPT_LINK * expected - column.noise


def _partners(column: Column, columns: Sequence[Column], rows: Mask) -> Floats:
    """Their weighted ranks, in the standard deviations of training."""
    marginal = column.known.marginal
    ranks = [w * columns[i].known.ranks(columns[i].values[rows]) for i, w in marginal.partners]
    return np.asarray(np.sum(ranks, axis=0) / marginal.partners_sd)


def _shifts(column: Column, partners: Floats) -> tuple[float, float]:
    """How far the partners should have moved with this column, and how far they have."""
    expected = column.known.marginal.link * column.standard_ranks.mean()
    return float(abs(expected)), float(np.sign(expected) * partners.mean())


def _beyond(column: Column, columns: Sequence[Column]) -> Finding:
    own = column.known.feature
    if own.kind == "category" or own.missing_share == 1:
        return None
    low, high = column.known.possible_range()
    rows = (column.values < low) | (column.values > high)
    # Even a few rows will do if they look like a code for a gap.
    values, span = column.values[rows] + own.offset, own.high - own.low
    is_code = (values > own.high + ABSURD * span) | ((values <= 0) & (own.low >= 0))
    has_codes = own.kind == "number" and not column.known.moves_on and is_code.any()
    if not (exceeds(share := float(rows.mean()), STRAY, len(rows)) or has_codes):
        return None
    ends = "dates" if own.kind == "time" else f"{own.low:g} to {own.high:g}"
    # If the rest have moved too, they are in doubt as well.
    has_moved = share > STRAY and column.displacement > share + MOVED / 2 + column.noise
    doubted = _all(column) if share > 0.5 or has_moved else rows
    return doubted, f"lies far outside its training range ({ends}) in {_percent(share)} of the rows"


def _heaped(column: Column, columns: Sequence[Column]) -> Finding:
    if not column.is_measure:
        return None
    values, counts = np.unique(column.present, return_counts=True)
    heaps = [
        value
        for index in np.argsort(-counts)[:MOST_PLAIN_LEVELS]
        if counts[index] > 2
        and exceeds(
            counts[index] / counts.sum(), _most_at(column, value := values[index]), counts.sum()
        )
    ]
    if not heaps:
        return None
    rows = np.isin(column.values, heaps)
    shown = " or ".join(f"{each + column.known.feature.offset:g}" for each in heaps[:3])
    return rows, f"is exactly {shown} in far more rows than in training ({rows.mean():.0%})"


def _most_at(column: Column, value: float) -> float:
    """The share that another population could have at this value: its share in training, times
    how much more common the values beside it have become."""
    known, present, step = column.known, column.present, 1 / len(QUANTILES)
    if known.is_guess:
        is_end = not known.quantiles[0] < value < known.quantiles[-1]
        is_code = value % 1 == 0 and known.feature.high - known.feature.low <= MOST_PLAIN_LEVELS
        is_seen = known.feature.low <= value + known.feature.offset <= known.feature.high
        return 1.0 if is_seen and (is_end or is_code or not value) else 0.5 if is_seen else COMMON
    first, last = (int(known.quantiles.searchsorted(value, side)) for side in ("left", "right"))
    is_all = present[0] == present[-1]
    if is_all and first > 0 and len(set(known.marginal.quantiles)) > MOST_GRADES:
        return COMMON
    if (last - first) * step >= COMMON or (last > first and known.has_few_values):
        return 1.0
    edges, growth = np.r_[-np.inf, known.quantiles, np.inf], 1.0
    for reach in (1, 10):
        low, high = edges[max(first + 1 - reach, 0)], edges[min(last + reach, len(edges) - 1)]
        for start, end in ((low, np.nextafter(value, low)), (np.nextafter(value, high), high)):
            now, then = (_share_in(each, start, end) for each in (present, known.quantiles))
            growth = max(growth, now / max(then, step))
    return float(LEEWAY * growth * (last - first + 1) * step)


def _filled(column: Column, columns: Sequence[Column]) -> Finding:
    """Where zero is a common value, gaps that became zeros make no heap of their own."""
    known, gaps, rows = column.known, column.known.feature.missing_share, len(column.values)
    if not column.is_measure or known.is_guess or len(column.present) < rows or gaps < 5 * STRAY:
        return None
    zeros, usual = (each == -known.feature.offset for each in (column.values, known.quantiles))
    excess = gaps * (1 - usual.mean())
    is_explained = zeros.mean() < usual.mean() + 1.5 * excess + column.noise
    if not (is_explained and exceeds(float(zeros.mean()), usual.mean() + excess / 2 + STRAY, rows)):
        return None
    return zeros, f"has zeros in place of the gaps that {gaps:.0%} of the training rows had"


def _unlinked(column: Column, columns: Sequence[Column]) -> Finding:
    marginal, rows = column.known.marginal, ~np.isnan(column.values)
    partners = [columns[index] for index, _ in marginal.partners]
    if not partners or rows.sum() < FEW_ROWS / 3 or column.is_filtered:
        return None
    theirs, own = _partners(column, columns, rows), column.standard_ranks
    if theirs.std() < KEPT_SPREAD or any(each.is_filtered or _emptied(each) for each in partners):
        return None
    names = " and ".join(f"'{each.known.feature.name}'" for each in partners)
    if not np.ptp(own):
        expected, found = _shifts(column, theirs)
        words = f"has one value in every row, though {names} are as in the whole of training"
    elif own.std() > KEPT_SPREAD:
        expected, found = np.arctanh(0.999 * np.r_[marginal.link, np.corrcoef(own, theirs)[0, 1]])
        words = f"no longer goes with {names} as it did in training"
    else:
        return None
    # The log-likelihood ratio of no link against that of training.
    evidence = (len(own) - 3) * ((expected - found) ** 2 - max(found, 0) ** 2) / 2
    return (rows, words) if found < KEPT_LINK * expected and evidence > EVIDENCE else None


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _all(column: Column) -> Mask:
    return np.ones(len(column.values), dtype=bool)


def _share_in(ordered: Floats, low: float, high: float) -> float:
    return float(ordered.searchsorted(high, "right") - ordered.searchsorted(low)) / len(ordered)


def _distance(first: Floats, second: Floats) -> float:
    """Kolmogorov's, between sorted values."""
    if not (len(first) and len(second)):
        return 0.0
    both = np.r_[first, second]
    reached = [each.searchsorted(both, "right") / len(each) for each in (first, second)]
    return float(np.abs(reached[0] - reached[1]).max())


_SIGNS: tuple[Sign, ...] = (_swapped, _copied, rescaled, _beyond, _heaped, _filled, _unlinked)
