"""Fit a smooth model to a cohort of any size."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.basis import Shape, candidate_shapes
from itr_dask.linear.candidates import Form
from itr_dask.linear.ridge import newton_step, newton_sums
from itr_dask.linear.smooth import Smooth, fit_smooth

# The columns and penalties come from this many rows; Newton steps on all rows refine the fit.
STARTING_ROWS = 20_000
# Rows by parts of the model, the first of them all ones.
Multipliers = Callable[[Block], Floats]


def shapes_for(cohort: Cohort) -> list[Shape]:
    """They depend on the features alone, so all folds can share them."""
    categorical = cohort.facts.schema.categorical
    return cohort.sample(STARTING_ROWS).whole(lambda block: candidate_shapes(block.x, categorical))


def smooth_of(cohort: Cohort, form: Form, multipliers: Multipliers) -> Smooth:
    """Regress Block.outcome on the features."""
    sample = cohort.sample(STARTING_ROWS)
    fit = sample.whole(lambda b: fit_smooth(form, b.x, multipliers(b), b.outcome, b.weight))
    if sample.count() < cohort.count():
        for _ in range(2 if form.logistic else 1):
            sums = cohort.total(partial(_sums, fit, multipliers, form.logistic))
            step = newton_step(sums, fit.coefficients, fit.penalties)
            fit = replace(fit, coefficients=fit.coefficients + step)
    return fit


def _sums(fit: Smooth, multipliers: Multipliers, logistic: bool, block: Block) -> Floats:
    sums, factors = np.zeros((fit.basis.width, fit.basis.width + 1)), multipliers(block)
    for rows, matrix in fit.basis.slices(block.x):
        matrix *= factors[rows][:, fit.part]
        sums += newton_sums(
            matrix, block.outcome[rows], block.weight[rows], fit.coefficients, logistic
        )
    return sums
