"""Could every kind of patient have received every arm?"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import Trimming
from itr_dask.results.diagnostics import ArmOverlap, Overlap

POOR_OVERLAP = declare("poor-overlap", "caution")
TRIMMED = declare("trimmed", "caution")

# In place of --trim, which a course of treatment does not have.
NARROWING = "Narrow the question with --forbid or --eligible"

# Warn if more than this share of rows is at the bound, or weighting leaves less of an arm.
MOST_AT_BOUND = 0.01
LEAST_EFFECTIVE = 0.25
HISTOGRAM_BINS = 20


def measure_overlap(evidence: Evidence) -> tuple[Overlap, list[Notice]]:
    return assess_overlap(evidence.cohort, evidence.analysis.bound)


@check(610, only="arm", per="stage")
def check_overlap(evidence: Evidence) -> list[Notice]:
    return evidence.of(measure_overlap)[1]


@check(10)
def check_trimming(evidence: Evidence) -> Iterator[Notice]:
    trimming = evidence.analysis.artefact(Trimming)
    if trimming and (rows := evidence.study.rows - trimming.kept):
        message = (
            f"{rows:,} rows with a propensity of {trimming.bound:g} or less were dropped. The "
            "results speak for the other rows only."
        )
        if not evidence.analysis.options.trim:
            message = (
                f"{rows:,} rows were dropped, since their group of --strata lacks an arm. The "
                "results speak for the other groups only. Coarser strata would keep more."
            )
        yield Notice(TRIMMED, message)


def assess_overlap(cohort: Cohort, bound: float) -> tuple[Overlap, list[Notice]]:
    labels, all_known = cohort.info.labels, cohort.info.knows_all_propensities
    extreme, by_arm, histograms = cohort.total(partial(_sums, bound, cohort.info))
    rows, at_bound, weights, squares, plain, plain_squares = by_arm
    effective = weights**2 / np.maximum(squares, np.finfo(float).tiny)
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
    remedy = NARROWING if cohort.info.course else "Consider --trim, with a higher --clip"
    return report, [_poor_overlap(int(rows.sum()), bound, details, remedy)] if details else []


def _sums(bound: float, info: CohortInfo, block: Block) -> tuple[int, Floats, Floats]:
    arms = block.propensity.shape[1]
    tilt, allowed = info.estimand.tilt(block), block.may_get
    # How far each arm's weight would reach: where it is forbidden, or the tilt is low, not far.
    low = (block.propensity <= bound * tilt[:, None]) & allowed
    inverse = block.weight * tilt / block.received(block.propensity) * block.got_allowed
    if not info.knows_all_propensities:
        low &= block.group[:, None] == np.arange(arms)

    def by_arm(values: Floats | None) -> Floats:
        return np.bincount(block.group, values, minlength=arms).astype(float)

    # For each arm: the chance of that arm among rows that received it, and among the others.
    bins = np.minimum(block.propensity * HISTOGRAM_BINS, HISTOGRAM_BINS - 1).astype(int)
    histograms = [
        [np.bincount(bins[rows, arm], minlength=HISTOGRAM_BINS) for rows in (got, ~got)]
        for arm, got in enumerate(block.group == np.arange(arms)[:, None])
    ]
    weights = (inverse, inverse**2, block.weight, block.weight**2)
    sums = np.array([by_arm(None), low.sum(axis=0), *map(by_arm, weights)])
    return int(low.any(axis=1).sum()), sums, np.array(histograms, dtype=float)


def _poor_overlap(
    rows: int,
    bound: float,
    # For each arm concerned: its rows at the bound, its rows, and what they count as.
    arms: dict[str, tuple[int, int, float]],
    remedy: str,
) -> Notice:
    details = [
        f"{at_bound:,} of {rows:,} rows have a chance of {bound:g} or less of arm "
        f"'{arm}', whose {own:,} rows count as {effective:,.0f} once weighted"
        for arm, (at_bound, own, effective) in arms.items()
    ]
    message = (
        f"Poor overlap: {'; '.join(details)}. For such rows the estimates lean on the outcome "
        f"models. {remedy}."
    )
    return Notice(POOR_OVERLAP, message)
