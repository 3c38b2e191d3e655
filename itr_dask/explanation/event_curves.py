"""Curves by arm for a time to an event: the cumulative incidence of Aalen and Johansen.

Without a competing event, that is one less the Kaplan-Meier curve. Rows are weighted by one over
their chance of their arm, and are at risk from their entry on. The curves are for the estimates'
patients: those of the estimand, each on the arm where it is allowed. Unlike the estimates, they
take censoring to be unrelated to the features.
"""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.estimand import Estimand
from itr_dask.cohort.follow_up import COMPETING, EVENT
from itr_dask.results.description import EventCurve

# Times within one step count as tied. A curve keeps only a few of the steps' ends.
STEPS, POINTS = 6_000, 60


def event_curves(cohort: Cohort, start: float, horizon: float) -> list[EventCurve]:
    edges = np.linspace(start, horizon, STEPS + 1)
    sums = cohort.observed().total(partial(_sums, cohort.info.estimand, edges))
    kept, curves = slice(None, None, STEPS // POINTS), []
    for events, competing, joining, rows_joining in sums:
        at_risk = np.maximum(joining.cumsum(), np.finfo(float).tiny)
        free = np.cumprod(1 - np.minimum((events + competing) / at_risk, 1))
        risk = np.cumsum(np.r_[1, free[:-1]] * np.minimum(events / at_risk, 1))
        followed = rows_joining.cumsum().round().astype(int)
        curves.append(
            EventCurve(edges[kept].tolist(), risk[:-1][kept].tolist(), followed[:-1][kept].tolist())
        )
    return curves


def _sums(estimand: Estimand, edges: Floats, block: Block) -> Floats:
    """Arms, by four sums, by steps. A step ends at its edge, and one more follows the last."""
    followed, weight = block.followed, block.ipw * estimand.tilt(block)
    if followed.entry_chance is not None:
        # The rows at risk allow for late entry by themselves.
        weight = weight * followed.entry_chance
    nudge = 1e-9 * (edges[-1] - edges[0])
    last = np.searchsorted(edges, followed.time - nudge).clip(max=STEPS)
    first = 0 * last
    if followed.entry is not None:
        is_late = followed.entry > edges[0]
        first = np.minimum(is_late * (np.searchsorted(edges, followed.entry - nudge) + 1), last)

    def by_step(step: Integers, weights: Floats) -> Floats:
        return np.array(
            [np.bincount(step, weights * on, STEPS + 2) for on in block.follows.T], float
        )

    endings = (by_step(last, weight * (followed.status == each)) for each in (EVENT, COMPETING))
    joining = (by_step(first, w) - by_step(last + 1, w) for w in (weight, np.ones(len(block))))
    return np.stack([*endings, *joining], axis=1)
