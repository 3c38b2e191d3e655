"""Weighted means with cluster-robust intervals. Every estimate is a function of such means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse, special

from itr_dask.arrays import Floats, Integers, RowArrays
from itr_dask.cohort import Block, Cohort, CohortInfo, PerRow
from itr_dask.cohort.estimand import Compliers, Estimand, Everyone
from itr_dask.engine import Partitions
from itr_dask.results import Interval


@dataclass(frozen=True)
class Means:
    mean: Floats
    covariance: Floats
    # Degrees of freedom; infinite for independent rows.
    dof: float
    # Where the denominator is itself in doubt: the covariance of its relative error with each
    # mean, and last its variance.
    denominator: Floats | None = None

    def interval(self, column: int, unit: float = 1.0) -> Interval:
        return self.linearised(self.mean[column], np.eye(len(self.mean))[column], unit)

    def linearised(self, estimate: float, gradient: Floats, unit: float = 1.0) -> Interval:
        """The 95% interval of a smooth function of the means, by the delta method."""
        se = abs(unit) * float(np.sqrt(max(float(gradient @ self.covariance @ gradient), 0.0)))
        centre, reach = float(estimate * unit) + 0.0, se * self.quantile(0.975)
        if (
            self.denominator is None
            or (left := 1 - (z := self.quantile(0.975)) ** 2 * self.denominator[-1]) <= 0
        ):
            return Interval(estimate=centre, se=se, low=centre - reach, high=centre + reach)
        # Fieller's (1954) interval, which for an instrument is that of Anderson and Rubin (1949).
        shift = -(z**2) * unit * float(gradient @ self.denominator[:-1]) / left
        reach = float(np.sqrt(shift**2 + reach**2 / left))
        return Interval(centre, se, float(centre + shift - reach), float(centre + shift + reach))

    def quantile(self, probability: float) -> float:
        if np.isinf(self.dof):
            return float(special.ndtri(probability))
        return float(special.stdtrit(self.dof, probability))


def _sampling_weight(block: Block) -> Floats:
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
    info = cohort.info
    make: Callable[[Block], Terms] = partial(Terms.of, info.estimand, score)
    if info.prevalence:
        make = _given_prevalence(cohort, info.prevalence, make)
    terms = cohort.blocks.map(make)
    return (
        _with_denominator(terms, info)
        if isinstance(info.estimand, Compliers)
        else ratios(terms, info)
    )


def _given_prevalence(
    cohort: Cohort, prevalence: float, make: Callable[[Block], Terms]
) -> Callable[[Block], Terms]:
    """The share of cases is known, so the terms vary only about the mean of their own kind."""

    def kinds(block: Block) -> Floats:
        assert block.is_case is not None
        return 1.0 * np.column_stack([~block.is_case, block.is_case])

    def sums(block: Block) -> tuple[Floats, Floats, Floats]:
        terms, weights = make(block), block.weight * kinds(block).T
        return weights.sum(axis=1), weights @ terms.mass, weights @ terms.numerators

    weights, masses, numerators = cohort.total(sums)
    # In a part of the cohort, chance has a say in that share.
    if not np.isclose(weights[1] / weights.sum(), prevalence, rtol=1e-9, atol=0):
        return make
    deviations = numerators - np.outer(masses, numerators.sum(axis=0) / masses.sum())

    def centred(block: Block) -> Terms:
        terms = make(block)
        return terms.having(numerators=terms.numerators - kinds(block) / weights @ deviations)

    return centred


def _with_denominator(terms: Partitions[Terms], info: CohortInfo) -> Means:
    """The ratio for a numerator of 1 shows the error of the denominator."""
    ones = terms.map(
        lambda t: t.having(numerators=np.column_stack([t.numerators, np.ones(len(t))]))
    )
    found = ratios(ones, info)
    inverse, last = found.mean[-1], found.covariance[-1]
    denominator = np.append(-last[:-1] / inverse, last[-1] / inverse**2)
    return Means(found.mean[:-1], found.covariance[:-1, :-1], found.dof, denominator)


def means(cohort: Cohort, values: PerRow, weight: PerRow = _sampling_weight) -> Means:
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
