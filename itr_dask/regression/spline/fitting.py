"""Fit a spline model to a cohort of any size."""

from dataclasses import replace

import numpy as np

from itr_dask.cohort import Cohort, uniform
from itr_dask.regression.spline.basis import Shape, candidate_shapes
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import SplineFit, fit_spline
from itr_dask.regression.spline.refining import Multipliers, refine


def shapes_for(cohort: Cohort) -> list[Shape]:
    """They depend on the features alone, so all folds can share them."""
    categorical = cohort.info.schema.categorical
    sample = cohort.sample(cohort.info.size.spline_rows)
    return sample.whole(lambda block: candidate_shapes(block.x, categorical))


def spline_regression(cohort: Cohort, spec: SplineSpec, multipliers: Multipliers) -> SplineFit:
    """Regress Block.outcome on the features."""
    rows, first_rows = cohort.count(), cohort.info.size.spline_rows
    rows_to_sample, shift = cohort, 0.0
    if spec.logistic and rows > first_rows:
        rows_to_sample, shift = _evened_out(cohort, rows)
    sample = rows_to_sample.sample(first_rows)
    draft = sample.whole(lambda b: fit_spline(spec, b.x, multipliers(b), b.outcome, b.weight))
    if sample.count() == rows:
        return draft.smooth
    shifted = draft.smooth.coefficients + shift * np.eye(draft.smooth.basis.width)[0]
    draft = replace(draft, smooth=replace(draft.smooth, coefficients=shifted))
    return refine(cohort, draft, multipliers, spec.logistic)


def _evened_out(cohort: Cohort, rows: int) -> tuple[Cohort, float]:
    """Case-control sampling: fewer rows of the common outcome, so that a sample holds enough of
    a rare one. That moves only the intercept (Prentice and Pyke 1979), by the amount returned."""
    ones = cohort.total(lambda block: float(block.outcome.sum()))
    wanted = max(min(ones, rows - ones), cohort.info.size.spline_rows / 2)
    kept = np.minimum(1, wanted / np.maximum([rows - ones, ones], 1))
    seed = cohort.info.seed + 2
    fewer = cohort.where(lambda block: uniform(block.row, seed) < kept[block.outcome.astype(int)])
    return fewer, float(np.log(kept[0] / kept[1]))
