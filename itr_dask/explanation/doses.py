"""Which doses a rule gives, beside those that were received, and which features decide them."""

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.explanation.drivers import describe_drivers
from itr_dask.methods.dosing.varying import fit_varying
from itr_dask.policy import DosePolicy
from itr_dask.policy.doses.grid import DoseGrid, dose_label
from itr_dask.regression import SplineSpec, shapes_for
from itr_dask.results import SMALLEST_GROUP
from itr_dask.results.explanations import DoseTable, Driver

MOST_RANGES = 8


def describe_doses(grid: DoseGrid, block: Block) -> tuple[dict[str, float], DoseTable]:
    """For advised rows. Also the share of them that gets each dose."""
    total, block = block.weight.sum(), block[~np.isnan(block.recommended)]
    recommended = block.recommended
    given, which = np.unique(recommended, return_inverse=True)
    by_dose = np.bincount(which, block.weight) / total
    shares = dict(zip(map(dose_label, given), by_dose.tolist(), strict=True))
    nodes = np.arange(len(grid.nodes))
    # A point mass at the lowest dose is a range of its own.
    apart = int(0 in grid.masses)
    groups = [nodes[:apart], *np.array_split(nodes[apart:], MOST_RANGES - apart)]
    groups = [each for each in groups if len(each)]
    starts, count = [each[0] for each in groups], len(groups)
    got, gets = (np.digitize(grid.nearest(d), starts) - 1 for d in (block.dose.taken, recommended))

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


def describe_dose_drivers(cohort: Cohort, policy: DosePolicy) -> list[Driver] | None:
    """The best dose is no sum of parts, so these are of an additive model that imitates it."""
    sample = cohort.narrowed().sample(cohort.info.effort.detail_rows)
    rows = sample.examples(lambda block: block.examples(policy.doses(block.x)))
    rows = rows.where(lambda examples: ~np.isnan(examples.target)).persist()
    if rows.count() < SMALLEST_GROUP or not (spread := rows.whole(lambda e: np.ptp(e.target) / 4)):
        return []
    scaled = rows.map(lambda examples: examples.having(target=examples.target / spread))
    imitation = fit_varying(scaled, SplineSpec(shapes_for(rows)), 1).scaled(float(spread))
    return describe_drivers(rows, imitation, ("dose",))
