"""Fit a smooth model to a cohort of any size."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.hashing import uniform
from itr_dask.linear.basis import Shape, candidate_shapes
from itr_dask.linear.candidates import Form
from itr_dask.linear.ridge import newton_step, newton_sums
from itr_dask.linear.smooth import Smooth, fit_smooth

# The columns and penalties come from this many rows; Newton steps on all rows refine the fit.
STARTING_ROWS = 20_000
MOST_STEPS = 12
# In log-odds. The step after a longer one is not yet negligible, and a step over 1 can overshoot.
SHORT_STEP, LONGEST_STEP = 0.05, 1.0
# Rows by parts of the model, the first of them all ones.
Multipliers = Callable[[Block], Floats]


def shapes_for(cohort: Cohort) -> list[Shape]:
    """They depend on the features alone, so all folds can share them."""
    categorical = cohort.facts.schema.categorical
    return cohort.sample(STARTING_ROWS).whole(lambda block: candidate_shapes(block.x, categorical))


def smooth_of(cohort: Cohort, form: Form, multipliers: Multipliers) -> Smooth:
    """Regress Block.outcome on the features."""
    rows = cohort.count()
    rows_to_sample, shift = cohort, 0.0
    if form.logistic and rows > STARTING_ROWS:
        rows_to_sample, shift = _evened_out(cohort, rows)
    sample = rows_to_sample.sample(STARTING_ROWS)
    fit = sample.whole(lambda b: fit_smooth(form, b.x, multipliers(b), b.outcome, b.weight))
    if sample.count() == rows:
        return fit
    coefficients = fit.coefficients + shift * np.eye(fit.basis.width)[0]
    for _ in range(MOST_STEPS):
        fit = replace(fit, coefficients=coefficients)
        sums = cohort.total(partial(_sums, fit, multipliers, form.logistic))
        step = newton_step(sums, coefficients, fit.penalties)
        length = float(np.abs(step).max()) if form.logistic else 0.0
        coefficients = coefficients + step / max(length / LONGEST_STEP, 1)
        if length < SHORT_STEP:
            break
    return replace(fit, coefficients=coefficients)


def _evened_out(cohort: Cohort, rows: int) -> tuple[Cohort, float]:
    """Fewer rows of the common outcome, so that a sample holds enough of a rare one. That moves
    only the intercept, by the amount returned."""
    ones = cohort.total(lambda block: float(block.outcome.sum()))
    kept = np.minimum(
        1, max(min(ones, rows - ones), STARTING_ROWS / 2) / np.maximum([rows - ones, ones], 1)
    )
    seed = cohort.facts.seed + 2
    fewer = cohort.where(lambda block: uniform(block.row, seed) < kept[block.outcome.astype(int)])
    return fewer, float(np.log(kept[0] / kept[1]))


def _sums(fit: Smooth, multipliers: Multipliers, logistic: bool, block: Block) -> Floats:
    sums, factors = np.zeros((fit.basis.width, fit.basis.width + 1)), multipliers(block)
    for rows, matrix in fit.basis.slices(block.x):
        matrix *= factors[rows][:, fit.part]
        target, weight = block.outcome[rows], block.weight[rows]
        sums += newton_sums(matrix, target, weight, fit.coefficients, logistic)
    return sums
