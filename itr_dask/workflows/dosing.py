"""The steps of train and evaluate that differ where the treatment is a dose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.details.kept_models import stacked_margins
from itr_dask.diagnostics.dose_checks import (
    check_dose_overlap,
    check_smoothing,
    doubt_about_dose_gain,
)
from itr_dask.diagnostics.wording import to_notice
from itr_dask.evaluation import DoseAipw, assess_doses
from itr_dask.explanation.doses import describe_doses
from itr_dask.methods.dosing import DoseRule, Offer, Response, fit_responses
from itr_dask.model.summary import RuleDescription, Summary, ValidationDescription
from itr_dask.notices import grouped, standing
from itr_dask.nuisance import DoseDensity
from itr_dask.options import CohortOptions
from itr_dask.progress import announce
from itr_dask.workflows.diagnosis import diagnose
from itr_dask.workflows.preparation import Prepared


@dataclass(frozen=True)
class HeldOutResponses:
    """Each was fitted without its fold. It is the outcome model for that fold's rows, and its best
    doses are the rule that those rows test."""

    density: DoseDensity
    folds: list[Fold]
    responses: list[Response]

    def with_curves(self, block: Block) -> Block:
        """With Block.by_dose. If one fold is held out, its model serves the checks on all rows."""
        curves = np.empty((len(block), len(self.density.marginal)))
        owner = block.unit % len(self.folds)
        for index, response in enumerate(self.responses):
            own = np.flatnonzero(owner == index)
            for part in row_slices(len(own), curves.shape[1], MATRIX_VALUES):
                rows = block[own[part]]
                curves[own[part]] = response.predict(rows.x, self.density.of(rows))
        return block.having(by_dose=curves)

    def with_outcomes(self, chooses: bool, block: Block) -> Block:
        """With Block.outcome_hat and, if it `chooses`, each row's best dose."""
        parts = row_slices(len(block), len(self.density.marginal), MATRIX_VALUES)
        found = [self._outcomes_and_doses(self.with_curves(block[rows])) for rows in parts]
        outcomes, doses = map(np.vstack, zip(*found, strict=True))
        return block.having(outcome_hat=outcomes, cate=doses if chooses else block.cate)

    def _outcomes_and_doses(self, block: Block) -> tuple[Floats, Floats]:
        """A row's own band has the outcome at its very dose, so that the residual is exact."""
        grid, bands = self.density.grid, np.arange(block.propensity.shape[1])
        chances = self.density.of(block)
        weights, in_band = (
            chances.floored,
            (grid.band(np.array(grid.nodes))[:, None] == bands) * 1.0,
        )
        outcomes = (weights * block.by_dose) @ in_band / (weights @ in_band)
        outcomes[np.arange(len(block)), block.arm] = grid.at(block.dose, block.by_dose)[:, 0]
        return outcomes, Offer.of(chances).best(block.by_dose)

    def tested(self, cohort: Cohort) -> Cohort:
        """Without their features. The curves take much memory, so they are made in each pass."""
        rows = cohort.where(self.folds[0].holds) if len(self.folds) == 1 else cohort
        return rows.map(self.with_curves).map(Block.without_features)


def fit_dose_rule(
    prepared: Prepared, folds: list[Fold]
) -> tuple[DoseRule, HeldOutResponses | None]:
    """The rule from all rows, and the fits that validate it."""
    density = prepared.density
    assert density
    announce("Fitting the dose-response")
    final, *others = fit_responses(prepared.cohort, density, [None, *folds])
    rule = DoseRule(final.surface, stacked_margins(prepared.propensity_fits), density)
    return rule, HeldOutResponses(density, folds, others) if folds else None


def cross_fit_responses(prepared: Prepared, folds: list[Fold]) -> HeldOutResponses:
    assert prepared.density
    announce("Fitting the outcome models")
    responses = fit_responses(prepared.cohort, prepared.density, [*folds])
    return HeldOutResponses(prepared.density, folds, responses)


def with_outcomes(prepared: Prepared, fits: HeldOutResponses, chooses: bool) -> Prepared:
    cohort = prepared.cohort.map(partial(fits.with_outcomes, chooses)).persist()
    predictors, rough = fits.responses[0].leading_features()
    return replace(
        prepared,
        cohort=replace(cohort, has_outcome_hat=True),
        predictors=[cohort.info.schema.names[index] for index in predictors],
        rough_features=rough,
    )


def summarise_doses(
    rule: RuleDescription,
    options: CohortOptions,
    prepared: Prepared,
    doses: Callable[[Block], Floats],
    fits: HeldOutResponses | None,
    scheme: str,
) -> Summary:
    """`doses` applies the rule."""
    cohort = prepared.cohort
    diagnostics, warnings = diagnose(prepared)
    estimates = validation = None
    if fits:
        announce("Estimating the rule's value")
        share = fits.folds[0].count // len(fits.folds)
        tested = fits.tested(cohort.share_of(share * cohort.info.size.dose_test_rows)).persist()
        estimates, evidence = assess_doses(DoseAipw.of(tested, fits.density), tested)
        warnings += map(to_notice, [*check_dose_overlap(evidence), *check_smoothing(evidence)])
        doubt = doubt_about_dose_gain(evidence, standing(warnings, options.accept))
        if estimates.verdict == "personalize" and doubt:
            estimates = replace(estimates, verdict="single-arm")
            warnings.append(to_notice(doubt))
        validation = ValidationDescription(scheme, tested.observed().count())
    shares, table = describe_doses(cohort, doses)
    return Summary(
        rule=rule,
        data=replace(prepared.describe(options), arms=[], reference=None, costs={}),
        validation=validation,
        estimates=estimates,
        budget=None,
        shares=shares,
        drivers=None,
        simple_rule=None,
        warnings=grouped(warnings),
        diagnostics=diagnostics,
        accepted=options.accept,
        doses=table,
    )
