"""A treatment that is an amount."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, CohortInfo, folds_of
from itr_dask.cohort.block import KNOWN
from itr_dask.details import fit_feature_support
from itr_dask.details.kept_models import stacked_margins
from itr_dask.diagnostics.dose_checks import GRAVE, check_dose_units, rescaling
from itr_dask.evaluation import Assessment, DoseAipw, DoseAssessment, Tested, average
from itr_dask.evaluation.assessment import NEW_COHORT
from itr_dask.evaluation.dose_value import assess_doses
from itr_dask.explanation.doses import describe_dose_drivers, describe_doses
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.propensity import Propensity
from itr_dask.intake.readings import DoseReading, Reading
from itr_dask.methods import Method
from itr_dask.methods.dosing.responses import HeldOutResponses
from itr_dask.methods.dosing.shrinkage import fit_shrunk
from itr_dask.nuisance import DoseIndexModel, DoseModel
from itr_dask.options import DoseOptions, Options
from itr_dask.policy import DosePolicy, Policy
from itr_dask.policy.doses.density import DoseDensity
from itr_dask.problems import InputError
from itr_dask.results import Summary
from itr_dask.results.estimates import Further
from itr_dask.results.summary import RuleDescription
from itr_dask.runtime.progress import announce
from itr_dask.search import FoldPlan, Space
from itr_dask.treatments.dose_rules import VisibleDoseRules
from itr_dask.treatments.treatment import (
    Actions,
    Allocation,
    Choices,
    Explanation,
    Learned,
    Treatment,
    advised,
    used_features,
)

# In the grid's positions, which run from 0 to 1. Two doses that are closer count as the same.
SAME_DOSE = 0.1


@dataclass(frozen=True)
class DoseTreatment(Treatment):
    noun = DosePolicy.noun
    unsuited = (
        *("method", "param", "tune", "folds"),
        *("reference", "cost", "clip", "trim", "subgroups", "cut"),
        *("forbid", "limit", "negative_control", "estimand"),
        *("event", "censored", "event_codes", "competing", "horizon", "measure"),
        *("strata", "entry", "landmark", "treated_at", "origin"),
        *("exposure", "prevalence", "instrument"),
        *("budget", "explain", "simple"),
    )
    refusal = "cannot be used with doses"

    options: DoseOptions

    def require_suitable(self, options: Options) -> None:
        super().require_suitable(options)
        if Propensity.parse(getattr(options, "propensity", "estimate")).kind not in (
            "estimate",
            "randomized",
        ):
            raise InputError("With doses, --propensity must be estimate or randomized.")

    @property
    def reading(self) -> Reading:
        return DoseReading(self.options)

    def arms(self, info: CohortInfo) -> list[str]:
        return []

    def model_assignment(self, analysis: Analysis) -> None:
        announce("Modelling the doses", "assignment")
        reading = analysis.study.encoder.admit.reading
        assert isinstance(reading, DoseReading)
        assert reading.grid
        indices = analysis.run(DoseIndexModel.fit, reading.grid)
        analysis.run(DoseModel.fit, indices, analysis.bound)

    def learn(self, analysis: Analysis, space: Space, plan: FoldPlan) -> Learned:
        announce("Fitting the dose-response", "final")
        density, indices, tested = _density(analysis), analysis.artefact(DoseIndexModel), None
        assert indices
        final, *others = analysis.fit(fit_shrunk, density, plan.outer)
        if others:
            held_out = HeldOutResponses(density, plan.outer, others, advises=True)
            analysis.apply(held_out)
        policy = DosePolicy(final.surface, stacked_margins(indices.fits), density)
        if analysis.cohort.info.hides:
            model = analysis.artefact(DoseModel)
            assert model
            rules = analysis.fit(VisibleDoseRules.fit, model, final, plan.outer)
            policy = rules.final
            if others:
                analysis.apply(rules)
        if others:
            tested = Tested(held_out.tested(analysis.cohort), len(others), plan.scheme)
        names = analysis.cohort.info.narrowed.names
        return Learned(
            policy, RuleDescription(space.method.name, {}, names, "dose", 1, None), [], tested
        )

    def test(
        self, analysis: Analysis, policy: Policy, rule: RuleDescription, budget: float | None
    ) -> Tested:
        assert isinstance(policy, DosePolicy)
        density, folds = _density(analysis), folds_of(analysis.cohort.info.effort.nuisance_folds)
        analysis.notices[:0] = check_dose_units(policy.density, density)
        announce("Fitting the outcome models", "outcome")
        held_out = analysis.run(HeldOutResponses.fit, density, folds)
        return Tested(held_out.tested(analysis.cohort), 1, NEW_COHORT)

    def assess(self, analysis: Analysis, tested: Tested, rule: RuleDescription) -> Assessment:
        cohort, held_out = analysis.cohort, analysis.artefact(HeldOutResponses)
        assert held_out
        further = analysis.study.encoder.questions.asked.further
        also = analysis.fit(_assess_further, held_out, further)
        return DoseAssessment.of(_tested_sample(cohort, held_out), held_out.density, also)

    def allocation(self, analysis: Analysis, policy: Policy | None) -> Allocation:
        sample = analysis.cohort.narrowed().sample()
        rows = sample.map(partial(advised, policy)) if policy else sample
        return Allocation(*rows.whole(partial(describe_doses, _density(analysis).grid)))

    def explain(
        self, analysis: Analysis, learned: Learned, method: Method, summary: Summary
    ) -> Explanation:
        assert isinstance(learned.policy, DosePolicy)
        drivers = analysis.fit(describe_dose_drivers, learned.policy)
        used = used_features(drivers, analysis.cohort.info)
        return Explanation(drivers, None, analysis.fit(fit_feature_support, used))

    def objection(self, old: Policy, new: Policy) -> str | None:
        assert isinstance(old, DosePolicy)
        assert isinstance(new, DosePolicy)
        if factor := rescaling(old.density, new.density):
            return f"its doses are {factor:.2g} times as large, and may be in other units"
        return None

    def choices(self, old: KnownRule, new: Policy, rows: Cohort) -> Choices:
        assert isinstance(new, DosePolicy)
        return _DoseChoices(DoseAipw.of(rows, new.density))


def _tested_sample(cohort: Cohort, held_out: HeldOutResponses) -> Cohort:
    """Of a large cohort, since each row has a score for every dose."""
    share = held_out.folds[0].count // len(held_out.folds)
    return held_out.tested(
        cohort.with_outcomes(share * cohort.info.effort.dose_test_rows)
    ).persist()


def _assess_further(
    cohort: Cohort, first: HeldOutResponses, names: list[str]
) -> dict[str, Further]:
    found = {}
    for name in names:
        rows = cohort.for_fitting(name)
        held_out = HeldOutResponses.fit(rows, first.density, first.folds)
        tested = _tested_sample(held_out.apply(rows), held_out)
        estimates = assess_doses(DoseAipw.of(tested, first.density), tested)[0]
        found[name] = Further(estimates.value, {}, {}, estimates.dose_response)
    return found


def _density(analysis: Analysis) -> DoseDensity:
    model = analysis.artefact(DoseModel)
    assert model
    return model.density


@dataclass(frozen=True)
class _DoseChoices:
    aipw: DoseAipw

    def same(self, old: Actions, new: Actions) -> Mask:
        before, after = (self.aipw.grid.position(each.astype(float)) for each in (old, new))
        return np.asarray((np.abs(after - before) <= SAME_DOSE) | np.isnan(old) & np.isnan(new))

    def group(self, old: Actions) -> Integers:
        return self.aipw.grid.band(old.astype(float))

    def gains(self, block: Block) -> Floats:
        return self.aipw.gains_over(KNOWN, block)

    def objection(self, rows: Cohort) -> str | None:
        if not rows.count() or (uncovered := average(rows, self.gains).mean[1]) <= GRAVE:
            return None
        return (
            f"for {uncovered:.0%} of the rows, the current version's dose is one that such "
            "patients no longer get"
        )
