"""Weighted means by group, with cluster-robust intervals and a test that the groups differ.

The test is a score test: its variances are taken about the mean that all groups share under the
null. A Wald test rejects too often where groups are small or have few clusters.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse, special

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, PerRow
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.means import Means, Terms, adder
from itr_dask.results import Interval


@dataclass(frozen=True)
class Contrasts:
    """Differences between AIPW scores."""

    values: PerRow
    # What each row's residual is multiplied by in each of them.
    loadings: PerRow


@dataclass(frozen=True)
class GroupMeans:
    # Groups by contrasts.
    mean: Floats
    variance: Floats
    # Of all the means, flattened, if every group had the same ones.
    null_covariance: Floats
    # For each group: how many equal clusters hold as much information, less one.
    dof: Floats

    @staticmethod
    def of(
        cohort: Cohort, column: int, count: int, contrasts: Contrasts, chance: float | None
    ) -> "GroupMeans":
        """`chance` is the outcome's unit, if it lies between 0 and 1."""
        estimand = cohort.info.estimand
        sampling = np.divide(*cohort.total(_by_case)) if cohort.info.prevalence else None
        weight, sums, unseen = cohort.total(
            partial(_sums, estimand, column, count, contrasts, chance, sampling)
        )
        shared = np.broadcast_to(sums.sum(axis=0) / weight.sum(), sums.shape)
        weight = np.where(weight > 0, weight, 1.0)
        mean, width = sums / weight, sums.shape[1]
        about_own, about_shared = (
            cohort.blocks.map(partial(_pulls, estimand, column, contrasts, centres, weight))
            for centres in (mean, shared)
        )
        variance = about_own.map(lambda found: found[1].power(2).sum(axis=0)).total()
        null = about_shared.map(lambda found: found[1].T @ found[1]).total().toarray()
        dof = np.full(count, np.inf)
        if clusters := cohort.info.clusters:
            shares, own = about_own.map(partial(_by_cluster, clusters)).total()
            # Within a single cluster, such as one site, the rows are all there is to go by.
            several = (shares > 0).sum(axis=0) > 1
            dof[several] = np.maximum(1 / shares.power(2).sum(axis=0)[several] - 1, 1)
            # CR2, as in `means`.
            shares.data = 1 / np.maximum(1 - shares.data, 1e-12)
            squares = own.power(2).multiply(shares[:, np.arange(count).repeat(width)]).sum(axis=0)
            variance = np.where(several.repeat(width), squares, variance)
            pulls = about_shared.map(partial(_by_cluster, clusters)).total()[1]
            among = np.outer(several.repeat(width), several.repeat(width))
            null = np.where(among, (pulls.T @ pulls).toarray(), null)
        # A small group may have had no event, and would then seem to be known exactly.
        unseen = np.maximum(unseen, 0) / weight**2
        factor = cohort.info.design_effect
        null = factor * (null + np.diag(unseen.ravel()))
        return GroupMeans(mean, factor * (variance.reshape(mean.shape) + unseen), null, dof)

    def interval(self, group: int, contrast: int, rows: Integers, unit: float) -> Interval:
        """`rows` are those of the group on each arm that is compared."""
        dof = min(self.dof[group], 2 * (rows.min() - 1))
        variance = self.variance[group, contrast].reshape(1, 1)
        return Means(self.mean[group, [contrast]], variance, dof).interval(0, unit)

    def p_value(self, usable: Mask) -> float | None:
        """`usable` is groups by contrasts."""
        cells, steps = np.arange(usable.size).reshape(usable.shape), []
        for own, kept in zip(cells.T, usable.T, strict=True):
            steps.append(np.diff(np.eye(usable.size)[own[kept]], axis=0))
        if not len(differences := np.vstack(steps)):
            return None
        found = differences @ self.mean.ravel()
        covariance = differences @ self.null_covariance @ differences.T
        statistic = found @ np.linalg.pinv(covariance, rtol=1e-10, hermitian=True) @ found
        return float(special.chdtrc(len(found), statistic))


def _sums(
    estimand: Estimand,
    column: int,
    count: int,
    contrasts: Contrasts,
    chance: float | None,
    # Where rows were sampled by their outcome: the mean weights of a control and of a case.
    sampling: Floats | None,
    block: Block,
) -> tuple[Floats, Floats, Floats]:
    """By group: the weight, the contrasts, and the variance that the outcome model expects of them
    beyond what the residuals show."""
    add = adder(block.subgroups[:, column], count, block.weight)
    unseen = np.zeros(len(block))
    if chance:
        risk = np.clip(block.received(block.outcome_hat) * chance, 0, 1)
        expected = risk * (1 - risk) / chance**2 * block.response**2
        if sampling is not None and block.is_case is not None:
            # With the other outcome, the row would have had the other weight.
            control, case = sampling
            own = np.where(block.is_case, case, control)
            expected *= (risk * control + (1 - risk) * case) / own
        unseen = expected - block.residual**2
    unseen = (
        block.weight * unseen * estimand.tilt(block) ** 2 / block.received(block.propensity) ** 2
    )
    extra = add @ (unseen[:, None] * contrasts.loadings(block) ** 2)
    terms = Terms.of(estimand, contrasts.values, block)
    return add @ terms.mass[:, None], add @ terms.numerators, extra


def _by_case(block: Block) -> tuple[Floats, Floats]:
    assert block.is_case is not None
    weights, rows = (np.bincount(block.is_case, each, 2) * 1.0 for each in (block.weight, None))
    return weights, rows


def _pulls(
    estimand: Estimand,
    column: int,
    contrasts: Contrasts,
    centres: Floats,
    weight: Floats,
    block: Block,
) -> tuple[sparse.csr_array, sparse.csr_array, Integers]:
    """Each row's share of each group, its pull on each mean, and its cluster."""
    group, (count, width) = block.subgroups[:, column].astype(int), centres.shape
    share, terms = block.weight / weight[group, 0], Terms.of(estimand, contrasts.values, block)
    pulls = share[:, None] * terms.deviations(centres[group])
    cells = np.arange(len(block)).repeat(width), (group[:, None] * width + np.arange(width)).ravel()
    matrix = sparse.csr_array((pulls.ravel(), cells), (len(block), count * width))
    return adder(group, count, share * terms.mass).T, matrix, block.cluster


def _by_cluster(
    clusters: int, found: tuple[sparse.csr_array, sparse.csr_array, Integers]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    shares, pulls, cluster = found
    add = adder(cluster, clusters, np.ones(len(cluster)))
    return add @ shares, add @ pulls
