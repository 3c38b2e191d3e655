"""The outcome regression μ(a, x) = E(Y | A = a, X = x), cross-fitted."""

from dataclasses import replace

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.fixed_levels import design_effect
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import SplineSpec, shapes_for


def with_outcome_hat(cohort: Cohort, fit: CrossFit | None = None) -> Cohort:
    model = fit or fit_outcome(cohort)
    unit = cohort.info.outcome_unit if cohort.info.binary else 1.0
    filled = cohort.map(lambda block: block.having(outcome_hat=model.predict(block) / unit))
    form = SplineSpec(model.spec.shapes, known=model.stacks[0].additive.rough_shapes(part=0))
    filled = replace(filled, has_outcome_hat=True).persist()
    inflation = design_effect(filled, model.fixed) if model.fixed else 1.0
    return replace(filled, info=replace(cohort.info, outcome_form=form, design_effect=inflation))


def outcome_form(cohort: Cohort) -> SplineSpec:
    """What a further model of the outcome need not work out again."""
    return cohort.info.outcome_form or SplineSpec(shapes_for(cohort))


def fit_outcome(cohort: Cohort) -> CrossFit:
    """Its errors bias an estimate only in proportion to those of the propensities. So where these
    are known, a sample of a large cohort is enough."""
    info, size, cohort = cohort.info, cohort.info.size, cohort.observed()
    cohort = cohort.map(as_zero_or_one) if info.binary else cohort
    can_bias = info.estimates_propensities or info.has_gaps
    if not can_bias and size.rows > size.ample_rows:
        rows = cohort.count()
        wanted = max(size.ample(rows), cohort.rows_for_every_cell())
        cohort = cohort.thinned(wanted) if wanted < rows else cohort
    fit = fit_by_arm(cohort, logistic=info.binary)
    # With few rows for each level, either model can miss a sway that still biases an effect.
    return fit.unpooled(cohort, fit.swayed_by().union(info.swaying)) if can_bias else fit


def as_zero_or_one(block: Block) -> Block:
    return block.having(outcome=(block.outcome != 0).astype(float))


def fit_by_arm(cohort: Cohort, logistic: bool) -> CrossFit:
    codes = arm_codes(cohort.arm_counts())
    spec = NuisanceSpec(shapes_for(cohort), codes, logistic, cohort.info.cluster_is_feature)
    return cross_fit(cohort, spec)


def arm_codes(sizes: Integers | Floats) -> Floats:
    """Arms by the multipliers of a spline model: 1, then indicators that are centred by `sizes`."""
    # With two arms, one indicator says it all. With more, each arm may stand out on its own.
    indicators = (np.eye(len(sizes)) - sizes / sizes.sum())[:, len(sizes) == 2 :]
    return np.column_stack([np.ones(len(sizes)), indicators])
