"""Reasons to withhold `personalize` from a rule whose every gain lies above zero."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.diagnostics.evidence import FewDepartures, GainUntrusted, GainWithoutOverlap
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
    labels, arms = scored.info.labels, np.arange(scored.info.arms)
    departures = scored.observed().total(lambda b: (recommended(b)[:, None] != arms).sum(axis=0))
    if departures.min() < FEWEST_DEPARTURES:
        return FewDepartures(labels[departures.argmin()], int(departures.min()))
    supported = means(scored.net_of_costs(), partial(_gains_with_overlap, clipped_at))
    weak = [label for arm, label in enumerate(labels) if supported.interval(arm).low <= 0]
    return GainWithoutOverlap(weak) if weak else None


def _gains_with_overlap(clipped_at: float, block: Block) -> Floats:
    """Where a propensity was clipped, the score is little more than the outcome model, whose
    errors the rule may share. Such rows count as no gain."""
    overlap = (block.propensity > clipped_at) & (under_rule(block, block.propensity) > clipped_at)
    return gains(block) * overlap
