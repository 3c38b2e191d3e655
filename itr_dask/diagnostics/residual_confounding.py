"""Confounding by the features that the models have not caught up with.

The bias of an AIPW effect is the mean product of the two models' errors. A row's arm residual
shows the one, and the outcome residuals of its nearest neighbours the other, with independent
noise. Their product thus estimates the bias, as a second-order influence function does (Liu,
Mukherjee and Robins 2020). It errs low, since neighbours share only part of an error.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import spatial, stats

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, CohortInfo, uniform
from itr_dask.diagnostics.evidence import ResidualConfounding
from itr_dask.evaluation.value import least_effect_se

NEIGHBOURS, FEWEST_ROWS = 20, 200
# Neighbours are sought in the leading two features, the leading three, and so on.
DIMENSIONS = (2, 3, 4, 6)
# In its own standard errors, and in those of the effect.
BEYOND_CHANCE, MATERIAL = 3.2, 0.5


def check_residual_confounding(
    cohort: Cohort, sample: Cohort, features: Sequence[int]
) -> list[ResidualConfounding]:
    """`features` are those in which the outcome is rough, the roughest first."""
    info, unit = cohort.info, abs(cohort.info.outcome_unit)
    if not (features and info.estimates_propensities) or sample.count() < FEWEST_ROWS:
        return []
    sets = list(dict.fromkeys(tuple(features[:count]) for count in DIMENSIONS))
    found = sample.each(lambda rows, own: rows.whole(partial(_bias, info, own)), sets)
    (z, bias), own = max(zip(found, sets, strict=True))
    if z < BEYOND_CHANCE or unit * bias < MATERIAL * least_effect_se(cohort):
        return []
    return [ResidualConfounding([info.schema.names[index] for index in own], unit * bias)]


def _bias(info: CohortInfo, features: Sequence[int], block: Block) -> tuple[float, float]:
    """The largest bias of any effect in its standard errors, and that bias."""
    neighbours = _neighbours(info, features, block)
    # Rows of one cluster may share both their arm and their noise.
    apart = block.cluster[neighbours] != block.cluster[:, None] if info.clusters else True
    apart &= neighbours != np.arange(len(block))[:, None]
    around = (block.residual[neighbours] * apart).sum(axis=1) / np.maximum(apart.sum(axis=1), 1)
    pulls = block.arm_residuals / block.propensity
    terms = (block.weight * around)[:, None] * (pulls[:, 1:] - pulls[:, :1])
    sums = np.abs(terms.sum(axis=0))
    if info.clusters:
        terms = np.column_stack([np.bincount(block.cluster, each) for each in terms.T])
    z = sums / np.sqrt((terms**2).sum(axis=0) + 1e-30)
    return float(z.max()), float(sums[z.argmax()] / block.weight.sum())


def _neighbours(info: CohortInfo, features: Sequence[int], block: Block) -> Integers:
    def places(index: int) -> Floats:
        """Ranks, with the gaps far off, and with ties broken at random."""
        ranks = stats.rankdata(block.x[:, index], nan_policy="omit") / len(block)
        spread = len(info.schema.features[index].levels) or 1
        return np.asarray(spread * np.nan_to_num(ranks, nan=-1) + 1e-6 * uniform(block.row, index))

    points = np.column_stack(list(map(places, features)))
    return np.asarray(spatial.KDTree(points).query(points, NEIGHBOURS + 1, eps=0.5)[1])
