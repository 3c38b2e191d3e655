"""Could every kind of patient have received every arm?"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.diagnostics.evidence import PoorOverlap

DEFAULT_BOUND = 0.01
# Warn if more than this share of rows is at the bound, or weighting leaves less of an arm.
MOST_AT_BOUND = 0.01
LEAST_EFFECTIVE = 0.25
HISTOGRAM_BINS = 20


@dataclass(frozen=True)
class ArmOverlap:
    rows: int
    # Kish's effective sample size, (Σw)² / Σw².
    effective_rows: float
    rows_at_bound: int
    histogram: list[list[int]] | None


@dataclass(frozen=True)
class Overlap:
    bound: float
    rows_clipped: int
    arms: dict[str, ArmOverlap]


def default_bound(arm_shares: Floats) -> float:
    """A fixed bound would clip every row of an arm that is rare but randomized."""
    return min(DEFAULT_BOUND, float(arm_shares.min()) / 10)


def assess_overlap(cohort: Cohort, bound: float) -> tuple[Overlap, list[PoorOverlap]]:
    labels, all_known = cohort.info.labels, cohort.info.knows_all_propensities
    extreme, by_arm, histograms = cohort.total(partial(_sums, bound, all_known))
    rows, at_bound, weights, squares, plain, plain_squares = by_arm
    effective = weights**2 / squares
    # Unequal sampling weights cost precision too, but say nothing about overlap.
    kept = effective / (plain**2 / plain_squares)
    shown = histograms.astype(int).tolist() if all_known else [None] * len(labels)
    arms = map(ArmOverlap, map(int, rows), effective.tolist(), map(int, at_bound), shown)
    clipped = int(extreme) if cohort.info.estimates_propensities else 0
    report = Overlap(bound, clipped, dict(zip(labels, arms, strict=True)))
    poor = (at_bound > MOST_AT_BOUND * rows.sum()) | (kept < LEAST_EFFECTIVE)
    details = {
        labels[arm]: (int(at_bound[arm]), int(rows[arm]), float(effective[arm]))
        for arm in np.flatnonzero(poor)
    }
    return report, [PoorOverlap(int(rows.sum()), bound, details)] if details else []


def _sums(bound: float, all_known: bool, block: Block) -> tuple[int, Floats, Floats]:
    arms = block.propensity.shape[1]
    low, inverse = block.propensity <= bound, block.weight / block.received(block.propensity)
    if not all_known:
        low &= block.arm[:, None] == np.arange(arms)

    def by_arm(values: Floats | None) -> Floats:
        return np.bincount(block.arm, values, minlength=arms).astype(float)

    # For each arm: the chance of that arm among rows that received it, and among the others.
    bins = np.minimum(block.propensity * HISTOGRAM_BINS, HISTOGRAM_BINS - 1).astype(int)
    histograms = [
        [np.bincount(bins[rows, arm], minlength=HISTOGRAM_BINS) for rows in (got, ~got)]
        for arm, got in enumerate(block.arm == np.arange(arms)[:, None])
    ]
    weights = (inverse, inverse**2, block.weight, block.weight**2)
    sums = np.array([by_arm(None), low.sum(axis=0), *map(by_arm, weights)])
    return int(low.any(axis=1).sum()), sums, np.array(histograms, dtype=float)
