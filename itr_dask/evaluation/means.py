"""Weighted means with cluster-robust intervals. Every estimate is a function of such means."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse, special

from itr_dask.arrays import Floats, Integers, RowArrays
from itr_dask.cohort import Block, Cohort, CohortInfo, PerRow
from itr_dask.cohort.estimand import Estimand, Everyone
from itr_dask.engine import Partitions
from itr_dask.results import Interval


@dataclass(frozen=True)
class Means:
    mean: Floats
    covariance: Floats
    # Degrees of freedom; infinite for independent rows.
    dof: float

    def interval(self, column: int, unit: float = 1.0) -> Interval:
        return self.linearised(self.mean[column], np.eye(len(self.mean))[column], unit)

    def linearised(self, estimate: float, gradient: Floats, unit: float = 1.0) -> Interval:
        """The 95% interval of a smooth function of the means, by the delta method."""
        se = abs(unit) * float(np.sqrt(max(float(gradient @ self.covariance @ gradient), 0.0)))
        centre, reach = float(estimate * unit) + 0.0, se * self.quantile(0.975)
        return Interval(estimate=centre, se=se, low=centre - reach, high=centre + reach)

    def quantile(self, probability: float) -> float:
        if np.isinf(self.dof):
            return float(special.ndtri(probability))
        return float(special.stdtrit(self.dof, probability))


def sampling_weight(block: Block) -> Floats:
    return block.weight


@dataclass(frozen=True)
class Terms(RowArrays):
    """Of ratios Σ w·N / Σ w·D that share their denominator; see `Estimand`."""

    # Rows by ratios.
    numerators: Floats
    mass: Floats
    weight: Floats
    cluster: Integers

    @staticmethod
    def of(
        estimand: Estimand, score: PerRow, block: Block, scores: Floats | None = None
    ) -> "Terms":
        return Terms(
            estimand.terms(block, score, scores), estimand.mass(block), block.weight, block.cluster
        )

    def deviations(self, mean: Floats) -> Floats:
        return self.numerators - self.mass[:, None] * mean


def average(cohort: Cohort, score: PerRow) -> Means:
    """Of the columns of a score, over those whom the cohort's estimand is about. Every estimate
    that a user reads comes from here."""
    return ratios(cohort.blocks.map(partial(Terms.of, cohort.info.estimand, score)), cohort.info)


def means(cohort: Cohort, values: PerRow, weight: PerRow = sampling_weight) -> Means:
    """Plain weighted means over the rows, whatever the estimand."""

    def terms(block: Block) -> Terms:
        return Terms.of(Everyone(), values, block).having(weight=weight(block))

    return ratios(cohort.blocks.map(terms), cohort.info)


def ratios(terms: Partitions[Terms], info: CohortInfo) -> Means:
    """With a sandwich covariance.

    With clusters it is Σ d·dᵀ / (1 - h), for each cluster's summed deviation d and share of the
    weight h: the CR2 estimator of Bell and McCaffrey (2002), for a mean.
    """
    rows, total, sums = terms.total_of(_first_pass)
    mean, inflation = sums / total, info.design_effect
    if not info.clusters:
        products = terms.total_of(partial(_row_products, mean))
        return Means(mean, inflation * products / total**2 * rows / max(rows - 1, 1), np.inf)
    by_cluster = terms.total_of(partial(_cluster_sums, mean, info.clusters))
    shares = by_cluster[:, 0] / total
    # A large cluster pulls the mean toward itself, which hides part of its deviation.
    deviations = by_cluster[:, 1:] / total / np.sqrt(np.maximum(1 - shares, 1e-12))[:, None]
    # Unequal clusters hold the information of fewer equal ones.
    dof = max(1 / float(shares @ shares) - 1, 1.0)
    return Means(mean, inflation * deviations.T @ deviations, dof)


def _first_pass(terms: Terms) -> tuple[int, float, Floats]:
    return len(terms), float((terms.weight * terms.mass).sum()), terms.weight @ terms.numerators


def _row_products(mean: Floats, terms: Terms) -> Floats:
    deviations = terms.weight[:, None] * terms.deviations(mean)
    return deviations.T @ deviations


def _cluster_sums(mean: Floats, clusters: int, terms: Terms) -> Floats:
    """For each cluster, its weight and then its weighted deviations."""
    columns = np.column_stack([terms.mass, terms.deviations(mean)])
    return np.asarray(adder(terms.cluster, clusters, terms.weight) @ columns)


def adder(key: Integers, count: int, weight: Floats) -> sparse.csr_array:
    """Times an array of rows, it gives their weighted sums for each key."""
    return sparse.csr_array((weight, (key, np.arange(len(key)))), (count, len(key)))
