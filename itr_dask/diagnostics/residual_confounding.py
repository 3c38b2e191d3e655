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
from itr_dask.cohort import Block, CohortInfo
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.leaks import is_treatment_determined
from itr_dask.evaluation.value import least_effect_se
from itr_dask.notices import Notice, declare
from itr_dask.policy import where_allowed
from itr_dask.problems import quoted
from itr_dask.values.hashing import uniform

RESIDUAL_CONFOUNDING = declare("residual-confounding", "grave")

NEIGHBOURS, FEWEST_ROWS = 20, 200
# Neighbours are sought in the leading two features, the leading three, and so on.
DIMENSIONS = (2, 3, 4, 6)
# In its own standard errors, and in those of the effect.
BEYOND_CHANCE, MATERIAL = 3.2, 0.5


@check(600, per="stage")
def check_residual_confounding(evidence: Evidence) -> list[Notice]:
    cohort, sample, info = evidence.cohort, evidence.sample, evidence.info
    features, unit = (
        info.outcome.model and info.outcome.model.rough_features,
        abs(info.outcome.unit),
    )
    if not (features and info.estimates_propensities) or sample.count() < FEWEST_ROWS:
        return []
    if is_treatment_determined(evidence, gravely=True):
        return []
    sets = list(dict.fromkeys(tuple(features[:count]) for count in DIMENSIONS))
    found = sample.each(lambda rows, own: rows.whole(partial(_bias, info, own)), sets)
    (z, bias), own = max(zip(found, sets, strict=True))
    if z < BEYOND_CHANCE or unit * bias < MATERIAL * least_effect_se(cohort):
        return []
    return [_residual_confounding([info.names[index] for index in own], unit * bias)]


def _bias(info: CohortInfo, features: Sequence[int], block: Block) -> tuple[float, float]:
    """The largest bias of any effect in its standard errors, and that bias."""
    neighbours = _neighbours(info, features, block)
    # Rows of one cluster may share both their arm and their noise.
    apart = block.cluster[neighbours] != block.cluster[:, None] if info.clusters else True
    apart &= neighbours != np.arange(len(block))[:, None]
    around = (block.residual[neighbours] * apart).sum(axis=1) / np.maximum(apart.sum(axis=1), 1)
    pulls = where_allowed(block.group_residuals / block.propensity, block.allowed)
    weight = block.weight * info.estimand.tilt(block)
    terms = (weight * around)[:, None] * (pulls[:, 1:] - pulls[:, :1])
    sums = np.abs(terms.sum(axis=0))
    if info.clusters:
        terms = np.column_stack([np.bincount(block.cluster, each) for each in terms.T])
    z = sums / np.sqrt((terms**2).sum(axis=0) + 1e-30)
    return float(z.max()), float(sums[z.argmax()] / weight.sum())


def _neighbours(info: CohortInfo, features: Sequence[int], block: Block) -> Integers:
    def places(index: int) -> Floats:
        """Ranks, with the gaps far off, and with ties broken at random."""
        ranks = stats.rankdata(block.x[:, index], nan_policy="omit") / len(block)
        spread = len(info.features[index].levels) or 1
        return np.asarray(spread * np.nan_to_num(ranks, nan=-1) + 1e-6 * uniform(block.row, index))

    points = np.column_stack(list(map(places, features)))
    return np.asarray(spatial.KDTree(points).query(points, NEIGHBOURS + 1, eps=0.5)[1])


def _residual_confounding(
    columns: list[str],
    # At least this much, in the outcome's units.
    bias: float,
) -> Notice:
    message = (
        f"A pattern in {quoted(columns, 6)} sways both the arm and the outcome, and the "
        f"models follow it only in part. An effect is off by about {bias:.2g}, and may be "
        "off by several times as much. If you know the score or rule by which treatment was "
        "chosen, add it as a feature. More rows help too."
    )
    return Notice(RESIDUAL_CONFOUNDING, message, columns)
