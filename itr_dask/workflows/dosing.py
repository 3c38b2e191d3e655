"""The steps of train and evaluate that differ where the treatment is a dose."""

from collections.abc import Callable, Iterator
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
from itr_dask.notices import grouped
from itr_dask.nuisance import DoseChances, DoseDensity
from itr_dask.options import CohortOptions
from itr_dask.progress import announce
from itr_dask.workflows.diagnosis import diagnose
from itr_dask.workflows.preparation import Prepared
from itr_dask.workflows.summary import unless_doubted


@dataclass(frozen=True)
class HeldOutResponses:
    """Each was fitted without its fold. It is the outcome model for that fold's rows, and its best
    doses are the rule that those rows test."""

    density: DoseDensity
    folds: list[Fold]
    responses: list[Response]

    def with_curves(self, block: Block) -> Block:
        """With Block.by_dose. If one fold is held out, its model serves the checks on all rows."""
        curves = [self._curves(rows, self.density.of(rows)) for rows in self._parts(block)]
        return block.having(by_dose=np.vstack(curves))

    def with_outcomes(self, chooses: bool, block: Block) -> Block:
        """With Block.outcome_hat and, if it `chooses`, each row's best dose."""
        outcomes, doses = [], []
        for rows in self._parts(block):
            chances = self.density.of(rows)
            curves = self._curves(rows, chances)
            outcomes.append(self._by_band(rows, chances, curves))
            doses.append(Offer.of(chances).best(curves) if chooses else rows.cate)
        return block.having(outcome_hat=np.vstack(outcomes), cate=np.vstack(doses))

    def _parts(self, block: Block) -> Iterator[Block]:
        slices = row_slices(len(block), len(self.density.marginal), MATRIX_VALUES)
        return (block[rows] for rows in slices)

    def _curves(self, block: Block, chances: DoseChances) -> Floats:
        curves, owner = np.empty(chances.conditional.shape), block.unit % len(self.folds)
        for index, response in enumerate(self.responses):
            own = owner == index
            curves[own] = response.predict(block.x[own], chances[own])
        return curves

    def _by_band(self, block: Block, chances: DoseChances, curves: Floats) -> Floats:
        """A row's own band has the outcome at its very dose, so that the residual is exact."""
        grid, bands = self.density.grid, np.arange(block.propensity.shape[1])
        weights = chances.floored
        in_band = (grid.band(np.array(grid.nodes))[:, None] == bands) * 1.0
        outcomes = (weights * curves) @ in_band / (weights @ in_band)
        outcomes[np.arange(len(block)), block.arm] = grid.at(block.dose, curves)[:, 0]
        return np.asarray(outcomes)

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
        find_doubt = partial(doubt_about_dose_gain, evidence)
        estimates, warnings = unless_doubted(estimates, warnings, options.accept, find_doubt)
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
