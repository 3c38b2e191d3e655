"""Which doses a rule gives, beside those that were received, and which features decide them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.doses import DoseGrid, dose_label
from itr_dask.evaluation import SMALLEST_GROUP
from itr_dask.explanation.drivers import Driver, describe_drivers
from itr_dask.methods.dosing import DoseRule
from itr_dask.methods.dosing.varying import fit_varying
from itr_dask.regression import SplineSpec, shapes_for

MOST_RANGES = 8


@dataclass(frozen=True)
class DoseTable:
    # The lowest and highest dose on offer.
    offered: tuple[float, float]
    # The first and last node of each range.
    ranges: list[tuple[float, float]]
    # Shares of the rows by range, and zero for a few rows. The last is received by recommended.
    received: list[float]
    recommended: list[float]
    shares: list[list[float]]


def describe_doses(
    cohort: Cohort, doses: Callable[[Block], Floats]
) -> tuple[dict[str, float], DoseTable]:
    """Also the share of the rows that gets each dose. Both come from a sample."""
    assert cohort.info.doses
    return cohort.sample().whole(partial(_describe, cohort.info.doses, doses))


def _describe(
    grid: DoseGrid, doses: Callable[[Block], Floats], block: Block
) -> tuple[dict[str, float], DoseTable]:
    recommended, total = doses(block)[:, 0], block.weight.sum()
    block, recommended = block[~np.isnan(recommended)], recommended[~np.isnan(recommended)]
    given, which = np.unique(recommended, return_inverse=True)
    by_dose = np.bincount(which, block.weight) / total
    shares = dict(zip(map(dose_label, given), by_dose.tolist(), strict=True))
    nodes = np.arange(len(grid.nodes))
    # A point mass at the lowest dose is a range of its own.
    apart = int(0 in grid.masses)
    groups = [nodes[:apart], *np.array_split(nodes[apart:], MOST_RANGES - apart)]
    groups = [each for each in groups if len(each)]
    starts, count = [each[0] for each in groups], len(groups)
    got, gets = (np.digitize(grid.nearest(d), starts) - 1 for d in (block.dose[:, 0], recommended))

    def tally(cell: Integers, cells: int) -> Floats:
        rows, weights = (np.bincount(cell, w, cells) for w in (None, block.weight))
        return np.where(rows >= SMALLEST_GROUP, weights / total, 0)

    return shares, DoseTable(
        (grid.offered[0], grid.offered[-1]),
        [(grid.nodes[each[0]], grid.nodes[each[-1]]) for each in groups],
        tally(got, count).tolist(),
        tally(gets, count).tolist(),
        tally(got * count + gets, count**2).reshape(count, count).tolist(),
    )


def describe_dose_drivers(cohort: Cohort, rule: DoseRule) -> list[Driver] | None:
    """The best dose is no sum of parts, so these are of an additive model that imitates it."""
    sample = cohort.sample(cohort.info.size.detail_rows)
    rows = sample.map(lambda block: block.having(outcome=rule.doses(block.x)[:, 0]))
    rows = rows.where(lambda block: ~np.isnan(block.outcome)).persist()
    if rows.count() < SMALLEST_GROUP or not (spread := rows.whole(lambda b: np.ptp(b.outcome) / 4)):
        return []
    scaled = rows.map(lambda b: b.having(outcome=b.outcome / spread, by_dose=np.ones((len(b), 1))))
    imitation = fit_varying(scaled, SplineSpec(shapes_for(rows)), 1).scaled(float(spread))
    return describe_drivers(rows, imitation, ("dose",))
