"""Weighted means with cluster-robust intervals. Every estimate is a function of such means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse, special

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort

PerRow = Callable[[Block], Floats]


@dataclass(frozen=True)
class Interval:
    estimate: float
    se: float
    low: float
    high: float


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


def means(cohort: Cohort, values: PerRow, weight: PerRow = sampling_weight) -> Means:
    """Weighted means of the columns of `values`, with a sandwich covariance.

    With clusters it is Σ d·dᵀ / (1 - h), for each cluster's summed deviation d and share of the
    weight h: the CR2 estimator of Bell and McCaffrey (2002), for a mean.
    """
    rows, total, sums = cohort.total(partial(_first_pass, values, weight))
    mean, inflation = sums / total, cohort.info.design_effect
    if not cohort.info.clusters:
        products = cohort.total(partial(_row_products, values, weight, mean))
        return Means(mean, inflation * products / total**2 * rows / max(rows - 1, 1), np.inf)
    by_cluster = cohort.total(partial(_cluster_sums, values, weight, mean, cohort.info.clusters))
    shares = by_cluster[:, 0] / total
    # A large cluster pulls the mean toward itself, which hides part of its deviation.
    deviations = by_cluster[:, 1:] / total / np.sqrt(np.maximum(1 - shares, 1e-12))[:, None]
    # Unequal clusters hold the information of fewer equal ones.
    dof = max(1 / float(shares @ shares) - 1, 1.0)
    return Means(mean, inflation * deviations.T @ deviations, dof)


def _first_pass(values: PerRow, weight: PerRow, block: Block) -> tuple[int, float, Floats]:
    weights = weight(block)
    return len(block), float(weights.sum()), weights @ values(block)


def _row_products(values: PerRow, weight: PerRow, mean: Floats, block: Block) -> Floats:
    deviations = weight(block)[:, None] * (values(block) - mean)
    return deviations.T @ deviations


def _cluster_sums(
    values: PerRow, weight: PerRow, mean: Floats, clusters: int, block: Block
) -> Floats:
    """For each cluster, its weight and then its weighted deviations."""
    columns = np.column_stack([np.ones(len(block)), values(block) - mean])
    return np.asarray(adder(block.cluster, clusters, weight(block)) @ columns)


def adder(key: Integers, count: int, weight: Floats) -> sparse.csr_array:
    """Times an array of rows, it gives their weighted sums for each key."""
    return sparse.csr_array((weight, (key, np.arange(len(key)))), (count, len(key)))
