"""Reasons to doubt the interval of a rule's gain, and so to withhold `personalize`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.diagnostics.evidence import (
    FewDepartures,
    GainOnFewRows,
    GainUntrusted,
    GainWithoutOverlap,
)
from itr_dask.evaluation import gains, means, recommended, under_rule
from itr_dask.notices import Notice

# A gain that rests on fewer rows than this has no trustworthy interval.
FEWEST_DEPARTURES = 20


def doubt_about_gain(
    scored: Cohort, clipped_at: float, grave: Sequence[Notice]
) -> GainUntrusted | FewDepartures | GainWithoutOverlap | None:
    """`clipped_at` is the bound on estimated propensities, and zero for known ones."""
    if grave:
        return GainUntrusted(grave[0].code)
    labels, departures = scored.info.labels, _departures(scored)
    if departures.min() < FEWEST_DEPARTURES:
        return FewDepartures(labels[departures.argmin()], int(departures.min()))
    supported = means(scored.net_of_costs(), partial(_gains_with_overlap, clipped_at))
    weak = [label for arm, label in enumerate(labels) if supported.interval(arm).low <= 0]
    return GainWithoutOverlap(weak) if weak else None


def check_departures(scored: Cohort, best: int) -> list[GainOnFewRows]:
    """For the gain that a `single-arm` verdict shows. With no departure, it shows none."""
    rows = int(_departures(scored)[best])
    return [GainOnFewRows(scored.info.labels[best], rows)] if 0 < rows < FEWEST_DEPARTURES else []


def _departures(scored: Cohort) -> Integers:
    """For each arm, the rows to which the rule gives another."""
    rows, arms = scored.observed(), np.arange(scored.info.arms)
    return np.asarray(rows.total(lambda b: (recommended(b)[:, None] != arms).sum(axis=0)))


def _gains_with_overlap(clipped_at: float, block: Block) -> Floats:
    """Where a propensity was clipped, the score is little more than the outcome model, whose
    errors the rule may share. Such rows count as no gain."""
    overlap = (block.propensity > clipped_at) & (under_rule(block, block.propensity) > clipped_at)
    return gains(block) * overlap
