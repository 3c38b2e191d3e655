"""Fit a smooth model to a cohort of any size."""

from dataclasses import replace

import numpy as np

from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.hashing import uniform
from itr_dask.linear.basis import Shape, candidate_shapes
from itr_dask.linear.candidates import Form
from itr_dask.linear.refining import Multipliers, refine
from itr_dask.linear.smooth import Smooth, fit_smooth

# A first fit is made on this many rows in one process, and then refined on all.
STARTING_ROWS = 10_000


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
    draft = sample.whole(lambda b: fit_smooth(form, b.x, multipliers(b), b.outcome, b.weight))
    if sample.count() == rows:
        return draft.smooth
    shifted = draft.smooth.coefficients + shift * np.eye(draft.smooth.basis.width)[0]
    draft = replace(draft, smooth=replace(draft.smooth, coefficients=shifted))
    return refine(cohort, draft, multipliers, form.logistic)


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
