"""The paper's three models of μ(X), the part of the outcome that all arms share."""

from collections.abc import Callable
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, folds_of
from itr_dask.policy.terms.design import Design
from itr_dask.problems import InputError
from itr_dask.regression import CrossProducts

LASSO_FOLDS = 5
# Outcome and features are in standard deviations, so a penalty of 1 leaves no slope.
LASSO_PENALTIES = np.geomspace(1, 1e-3, 16).tolist()


def fit_common_effect(cohort: Cohort, model: str) -> Callable[[Floats], Floats]:
    """Each is a least-squares fit of the outcome with weights 1/π."""
    design = Design(()) if model == "mean" else Design.of(cohort.info.features)
    if model == "lasso":
        coefficients = _lasso(cohort, design)
    else:
        rows, sums = cohort.total(lambda block: (len(block), _sums(design, block)))
        if design.width >= rows:
            raise InputError(
                f"direct-2 cannot fit its linear common effect: {design.width:,} coefficients on "
                f"{rows:,} rows leave no residual. Use --param common_effect=lasso."
            )
        coefficients = sums.least_squares()
    return partial(design.predict, coefficients=coefficients[:, 0])


def _sums(design: Design, block: Block) -> CrossProducts:
    return CrossProducts.of(design, block.x, block.y[:, None], block.ipw)


def _lasso(cohort: Cohort, design: Design) -> Floats:
    """The penalty is the one with the least cross-validated squared error."""
    folds = folds_of(LASSO_FOLDS)
    parts = cohort.total(lambda block: tuple(_sums(design, f.held_out(block)) for f in folds))
    whole = sum(parts[1:], parts[0])
    errors = np.zeros(len(LASSO_PENALTIES))
    for part in parts:
        if 0 < part.xx[0, 0] < whole.xx[0, 0]:
            errors += [part.squared_error(fit) for fit in (whole - part).lasso(LASSO_PENALTIES)]
    return whole.lasso(LASSO_PENALTIES)[int(errors.argmin())]
