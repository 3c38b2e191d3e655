"""Read a column of doses, and lay a grid over them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from itr_dask.arrays import Floats, Mask
from itr_dask.options import DoseOptions
from itr_dask.policy.doses.grid import DoseGrid
from itr_dask.problems import InputError
from itr_dask.values.numbers import numbers

MOST_NODES = 101
# The grid leaves out this share of the rows at each end, and recommendations the second share.
BEYOND_GRID, BEYOND_OFFER = 0.0025, 0.01
# A value with this share of the rows is a node. With the second, it may stand apart from its
# neighbours, as no treatment at all does.
FREQUENT, POINT_MASS = 0.02, 0.1
# A dose is on offer only if so many rows had it, or else so many lie close by on each side.
ROWS_AT, ROWS_BESIDE = 10, 3
# Doses with more skew are spaced by the bend that leaves least. Bends are shares of their range.
MOST_SKEW, BENDS = 0.5, (1e6, 1, 0.3, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002)
FEWEST_ROWS = 100


def fit_grid(column: str, doses: Floats, options: DoseOptions) -> DoseGrid:
    """`doses` are a random sample."""
    doses = np.sort(doses)
    values, counts = np.unique(doses, return_counts=True)
    _require_enough(column, len(doses), len(values))
    is_mass = counts >= POINT_MASS * len(doses)
    others = doses[~np.isin(doses, values[is_mass])]
    # Whole numbers, or values that mostly repeat. A few stray doses may lie among steps.
    has_units = (values % 1 == 0).all() or (~is_mass).sum() <= len(others) / 3
    is_stepped = len(values) <= MOST_NODES and (has_units or len(others) < 2 * ROWS_AT)
    spacing = _Spacing.of(doses if is_stepped else others)
    nodes = values if is_stepped else _nodes(doses, spacing, has_units)
    positions = spacing.position(nodes)
    positions = (positions - positions[0]) / np.ptp(positions)
    offered = _rounded(nodes, options)
    places, own = (np.interp(each, nodes, positions) for each in (doses, offered))
    offered = offered[_were_given(offered, doses, own, places, is_stepped)]
    _require_choice(column, offered, doses, options)
    masses = np.flatnonzero(np.isin(nodes, values[is_mass]))
    parts = nodes, positions, masses, offered, _band_edges(nodes, doses)
    return DoseGrid(*(tuple(part.tolist()) for part in parts))


def read_doses(column: pd.Series) -> Floats:
    doses = numbers(column)
    if doses.dtype == np.float32:
        # So that a dose of 0.1 is recommended as 0.1.
        with np.errstate(all="ignore"):
            digits = 10 ** (6 - np.floor(np.log10(np.abs(doses.astype(float)) + (doses == 0))))
            doses = np.where(np.isfinite(doses), np.round(doses * digits) / digits, doses)
    if not np.isfinite(doses).all():
        raise InputError(
            f"The dose '{column.name}' has the value {doses[~np.isfinite(doses)][0]:g}. Correct "
            "it, or leave the cell empty."
        )
    return doses


@dataclass(frozen=True)
class _Spacing:
    """log(1 + (dose - low) / bend). A large bend leaves the doses as they are."""

    low: float
    bend: float

    @staticmethod
    def of(doses: Floats) -> "_Spacing":
        low, high = np.quantile(doses, [BEYOND_GRID, 1 - BEYOND_GRID])
        plain, *bent = (_Spacing(low, bend * (high - low or 1)) for bend in BENDS)

        def skew(spacing: _Spacing) -> float:
            return float(stats.skew(spacing.position(doses.clip(low, high))))

        if low == high or skew(plain) < MOST_SKEW:
            return plain
        return min(bent, key=lambda spacing: abs(skew(spacing)))

    def position(self, doses: Floats) -> Floats:
        scaled = (doses - self.low) / self.bend
        return np.where(scaled > 0, np.log1p(np.abs(scaled)), scaled)

    def dose(self, positions: Floats) -> Floats:
        return self.low + self.bend * np.where(positions > 0, np.expm1(positions), positions)


def _nodes(doses: Floats, spacing: _Spacing, has_units: bool) -> Floats:
    values, counts = np.unique(doses, return_counts=True)
    frequent = values[counts >= max(FREQUENT * len(doses), ROWS_AT)]
    ends = np.quantile(doses, [BEYOND_GRID, 1 - BEYOND_GRID], method="nearest")
    ends = ends if np.ptp(ends) else doses[[0, -1]]
    first, last = spacing.position(ends)
    even = spacing.dose(np.linspace(first, last, MOST_NODES))
    gaps = np.gradient(even)
    if has_units:
        # Doses come in units, so the nodes are doses that were given.
        even = values[np.searchsorted((values[1:] + values[:-1]) / 2, even)]
    else:
        units = 10 ** np.floor(np.log10(gaps / 2))
        even = _tidy(np.round(even / units) * units)
    is_apart = (np.abs(even[:, None] - frequent) > gaps[:, None] / 2).all(axis=1)
    return np.union1d(even[is_apart], frequent)


def _tidy(doses: Floats) -> Floats:
    """0.3, and not 0.30000000000000004."""
    return np.array([float(f"{dose:.12g}") + 0.0 for dose in doses])


def _rounded(nodes: Floats, options: DoseOptions) -> Floats:
    low, high = options.dose_range or (-np.inf, np.inf)
    doses = np.r_[nodes, low, high]
    if step := options.dose_step:
        steps = np.r_[np.round(nodes / step), np.ceil(low / step), np.floor(high / step)]
        doses = _tidy(steps * step)
    return np.unique(doses[np.isfinite(doses) & (doses >= low) & (doses <= high)])


def _were_given(
    wanted: Floats, doses: Floats, own: Floats, places: Floats, is_stepped: bool
) -> Mask:
    """`own` and `places` are the positions of the wanted and of the given doses."""
    below, up_to = (np.searchsorted(doses, wanted, side) for side in ("left", "right"))
    tail = max(BEYOND_OFFER * len(doses), ROWS_AT)
    is_inside = (up_to >= tail) & (len(doses) - below >= tail)
    reach = max(3 / MOST_NODES, 4 * ROWS_BESIDE / len(doses))
    first, last = np.searchsorted(places, [own - reach, own + reach])
    is_surrounded = np.minimum(below - first, last - up_to) >= ROWS_BESIDE
    is_surrounded &= (up_to > below) | (not is_stepped)
    return np.asarray(is_inside & (is_surrounded | (up_to - below >= ROWS_AT)))


def _band_edges(nodes: Floats, doses: Floats) -> Floats:
    """Between nodes, and as near to the thirds as ties allow."""
    edges = (nodes[1:] + nodes[:-1]) / 2
    shares = np.searchsorted(doses, edges) / len(doses)
    lower, upper = (int(np.abs(shares - third).argmin()) for third in (1 / 3, 2 / 3))
    if min(shares[lower], shares[upper] - shares[lower], 1 - shares[upper]) >= POINT_MASS:
        return edges[[lower, upper]]
    return edges[[np.abs(shares - 0.5).argmin()]]


def _require_enough(column: str, rows: int, values: int) -> None:
    if values < 3:
        raise InputError(
            f"The dose '{column}' has only {values} different value{'s' * (values != 1)} in the "
            "rows used. Check --treatment and --where. For two arms, drop --dose."
        )
    if rows < FEWEST_ROWS:
        raise InputError(f"--dose needs at least {FEWEST_ROWS} rows, and there are {rows}.")


def _require_choice(column: str, offered: Floats, doses: Floats, options: DoseOptions) -> None:
    if len(offered) > 1:
        return
    low, high = np.quantile(doses, [BEYOND_OFFER, 1 - BEYOND_OFFER], method="nearest")
    limits = {"--dose-range": options.dose_range, "--dose-step": options.dose_step}
    flags = " and ".join(flag for flag, given in limits.items() if given)
    raise InputError(
        f"There are no two doses to choose from: each needs {ROWS_AT} rows that received it, or "
        f"rows close by on both sides. Nearly all of '{column}' lies from {low:g} to {high:g}. "
        + (f"That does not suit the rule's {flags}." if flags else "Check --treatment and --where.")
    )
