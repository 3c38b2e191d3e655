"""The outcome regression μ(a, x) = E(Y | A = a, X = x), cross-fitted."""

from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, CohortInfo, ExampleSet
from itr_dask.cohort.info import OutcomeFindings
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.design_effect import design_effect
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import SplineSpec, shapes_for


@dataclass(frozen=True)
class OutcomeModel:
    model: CrossFit

    @staticmethod
    def fit(cohort: Cohort) -> "OutcomeModel":
        """Its errors bias an estimate only in proportion to those of the propensities. So where
        these are known, a sample of a large cohort is enough."""
        info, effort = cohort.info, cohort.info.effort
        # Under an offer, who has an outcome depends on more than this model sees.
        cohort = cohort.observed(weighted=info.has_offers)
        rows = cohort.examples(zero_or_one) if info.outcome.binary else cohort.examples()
        can_bias = info.estimates_propensities or info.outcome.has_gaps
        if not can_bias and effort.rows > effort.ample_rows:
            wanted = max(effort.ample(rows.count()), cohort.rows_for_every_cell())
            rows = rows.thinned(wanted) if wanted < rows.count() else rows
        if info.outcome.binary and info.outcome.case_weights:
            fit = _fit_as_sampled(rows, info, info.outcome.case_weights)
        else:
            fit = fit_by_group(rows, info, logistic=info.outcome.binary)
        # With few rows for each level, either model can miss a sway that still biases an effect.
        return OutcomeModel(
            fit.unpooled(rows, fit.swayed_by().union(info.swaying)) if can_bias else fit
        )

    def apply(self, cohort: Cohort) -> Cohort:
        model, first = self.model, self.model.stacks[0].additive
        unit = cohort.info.outcome.unit if cohort.info.outcome.binary else 1.0
        filled = cohort.map(
            lambda block: block.with_outcome(
                expected=model.predict(block.outcome_examples()) / unit
            )
        ).persist()
        findings = OutcomeFindings(
            predictors=sorted(first.clear_features()),
            rough_features=model.rough_features(),
            shapes=model.spec.shapes,
            rough_shapes=first.rough_shapes(part=0),
            design_effect=design_effect(filled, model.fixed) if model.fixed else 1.0,
        )
        return filled.with_outcome_info(model=findings)


def _fit_as_sampled(rows: ExampleSet, info: CohortInfo, factors: tuple[float, float]) -> CrossFit:
    """Weighted down, the cases would seem to hold far less evidence than they do. Sampling by the
    outcome moves only the intercept of the log-odds (Prentice and Pyke 1979)."""
    plain = rows.map(lambda e: e.having(weight=e.weight / np.take(factors, e.target != 0)))
    fit = fit_by_group(plain, info, logistic=True)
    return replace(fit, intercepts=fit.intercepts + np.log(factors[1] / factors[0]))


def outcome_form(cohort: Cohort) -> SplineSpec:
    """What a further model of the outcome starts from."""
    found = cohort.info.outcome.model
    assert found
    return SplineSpec(found.shapes, known=found.rough_shapes)


def zero_or_one(block: Block) -> Examples:
    return block.examples((block.y != 0).astype(float))


def fit_by_group(rows: ExampleSet, info: CohortInfo, logistic: bool) -> CrossFit:
    groups = info.groups
    codes = group_codes(rows.total(lambda examples: np.bincount(examples.group, minlength=groups)))
    return cross_fit(rows, NuisanceSpec(shapes_for(rows), codes, logistic, info.cluster_is_feature))


def group_codes(sizes: Integers | Floats) -> Floats:
    """Groups by the multipliers of a spline model: 1, then indicators centred by `sizes`."""
    # With two groups, one indicator says it all. With more, each may stand out on its own.
    indicators = (np.eye(len(sizes)) - sizes / sizes.sum())[:, len(sizes) <= 2 :]
    return np.column_stack([np.ones(len(sizes)), indicators])
