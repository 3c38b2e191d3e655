"""A choice among a few arms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import KNOWN
from itr_dask.details import Sources, fit_details
from itr_dask.diagnostics.calibration import check_calibration
from itr_dask.evaluation import ArmAssessment, Assessment, Tested, aipw_scores, under_rule
from itr_dask.evaluation.assessment import NEW_COHORT
from itr_dask.explanation.drivers import describe_drivers
from itr_dask.explanation.simple_rule import describe_simple_rule
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.readings import ArmReading, Reading
from itr_dask.methods import Method, sharing_workers
from itr_dask.nuisance import OutcomeModel, PropensityModel
from itr_dask.options import Options
from itr_dask.policy import ArmAdvice, ArmPolicy, Feature, Policy, Schema
from itr_dask.policy.budget import Claims, Cutoff, find_cutoff
from itr_dask.problems import InputError
from itr_dask.results import Summary
from itr_dask.results.summary import RuleDescription
from itr_dask.runtime.progress import announce
from itr_dask.search import FinalFit, FoldPlan, Space, Validation, validate
from itr_dask.search.tuning import Choice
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
from itr_dask.values import labels


class ArmTreatment(Treatment):
    noun = ArmPolicy.noun
    unsuited, refusal = ("dose_range", "dose_step"), "can be used only with --dose"

    def require_suitable(self, options: Options) -> None:
        super().require_suitable(options)
        if getattr(options, "dose", False):
            raise InputError("--dose was given, but this rule chooses among arms. Check the model.")

    @property
    def reading(self) -> Reading:
        return ArmReading()

    def arms(self, info: CohortInfo) -> list[str]:
        return list(info.labels)

    def model_assignment(self, analysis: Analysis) -> None:
        if analysis.study.info.estimates_propensities:
            announce("Estimating propensities")
            analysis.run(PropensityModel.fit, analysis.bound)
        else:
            analysis.notices += check_calibration(
                analysis.cohort, analysis.study.encoder.propensity
            )

    def model_outcomes(self, analysis: Analysis) -> None:
        announce("Fitting the outcome models")
        analysis.run(OutcomeModel.fit)

    def learn(self, analysis: Analysis, space: Space, plan: FoldPlan) -> Learned:
        if plan.outer:
            self.model_outcomes(analysis)
        method, info = space.method, analysis.cohort.info
        analysis.notices += method.check_confounders(_confounding_categories(info))
        final, tested = _fit_and_validate(analysis, space, plan)
        decision = (
            final.decision if method.is_margin else final.decision.scaled(abs(info.outcome.unit))
        )
        description = RuleDescription(
            method=method.name,
            params=dict(final.choice.params),
            features=info.names,
            score_kind="margin" if method.is_margin else "benefit",
            training_workers=sharing_workers(decision),
            members=decision.blend,
        )
        return Learned(ArmPolicy(decision), description, final.choice.table, tested)

    def test(
        self, analysis: Analysis, policy: Policy, rule: RuleDescription, budget: float | None
    ) -> Tested:
        self.model_outcomes(analysis)
        if budget is not None:
            analysis.run(_Budget.fit, budget)
        # A cohort's scores are in standard deviations of its own outcome.
        unit = 1.0 if rule.score_kind == "margin" else abs(analysis.cohort.info.outcome.unit)
        rows = analysis.cohort.map(
            lambda b: b.having(advice=ArmAdvice(b.recommended, b.cate / unit))
        )
        return Tested(rows, 1, NEW_COHORT, budget)

    def assess(self, analysis: Analysis, tested: Tested, rule: RuleDescription) -> Assessment:
        encoder, is_margin = analysis.study.encoder, rule.score_kind == "margin"
        is_chance = bool(encoder.outcome.levels) or encoder.outcome.is_risk
        return ArmAssessment.of(
            analysis.cohort, tested, encoder.questions.groupings, is_chance, is_margin
        )

    def allocation(self, analysis: Analysis, policy: Policy | None) -> Allocation:
        rows, arms = analysis.cohort, analysis.cohort.info.labels
        if policy:
            rows = rows.share_of(rows.info.effort.counted_rows).map(partial(advised, policy))
        sent = rows.total(lambda block: np.bincount(block.recommended, block.weight, len(arms)))
        return Allocation(dict(zip(arms, (sent / sent.sum()).tolist(), strict=True)))

    def explain(
        self, analysis: Analysis, learned: Learned, method: Method, summary: Summary
    ) -> Explanation:
        cohort, info, study = analysis.cohort, analysis.cohort.info, analysis.study
        assert isinstance(learned.policy, ArmPolicy)
        drivers = describe_drivers(cohort.examples(), learned.policy.decision, info.labels[1:])
        final, validation = analysis.artefact(FinalFit), analysis.artefact(Validation)
        outcome, propensity = analysis.artefact(OutcomeModel), analysis.artefact(PropensityModel)
        if not (final and validation and outcome and learned.tested and summary.estimates):
            return Explanation(drivers, None, None)
        best = info.labels.index(summary.estimates.best_action)
        teachers = [final.decision, *validation.decisions] if method.is_calibrated else None
        simple = analysis.fit(describe_simple_rule, study.schema, validation, best, teachers)
        announce("Calibrating the intervals for single patients")
        sources = Sources(
            propensity.fits if propensity else [],
            outcome.model,
            analysis.bound,
            study.encoder.outcome.highest,
            validation,
            learned.tested.rows,
            None if method.is_margin else final.decision,
            used_features(drivers, info),
            method.is_calibrated,
        )
        return Explanation(drivers, simple, analysis.fit(fit_details, sources))

    def choices(self, old: Schema, new: Policy, rows: Cohort) -> Choices:
        return _ArmChoices(
            np.array([labels.find(arm, rows.info.labels) for arm in old.arms.labels])
        )


def _confounding_categories(info: CohortInfo) -> list[Feature]:
    """Those that sway the arm, unless the outcome is known not to depend on them."""
    model = info.outcome.model
    return [info.features[each] for each in info.swaying if not model or each in model.predictors]


def _fit_and_validate(
    analysis: Analysis, space: Space, plan: FoldPlan
) -> tuple[FinalFit, Tested | None]:
    def validated() -> tuple[Validation, Tested]:
        validation = analysis.fit(validate, space, plan)
        # Their features would double the memory needed.
        rows = validation.scored(analysis.cohort).map(Block.without_features).persist()
        return validation, Tested(rows, len(plan.outer), plan.scheme)

    def final(choice: Choice | None = None) -> FinalFit:
        return analysis.fit(FinalFit.fit, space, plan.search, choice)

    if not plan.outer:
        return final(), None
    if len(space.settings) == 1:
        # Neither needs the other's result.
        jobs: list[Callable[[], Any]] = [final, validated]
        fitted, (_, tested) = analysis.cohort.blocks.runner.overlap(jobs)
        return fitted, tested
    validation, tested = validated()
    # On a large cohort, a search on most of the rows serves for all of them.
    return final(validation.choices[0] if len(plan.outer) == 1 else None), tested


@dataclass(frozen=True)
class _Budget:
    cutoff: Cutoff

    @staticmethod
    def fit(cohort: Cohort, share: float) -> "_Budget":
        claims = cohort.blocks.map(lambda b: Claims.of(b.cate, b.row, b.weight)).persist()
        return _Budget(find_cutoff(claims.total_of, share, cohort.info.seed))

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(lambda b: b.having(advice=self.cutoff.limit(ArmAdvice.by(b.cate), b.row)))


@dataclass(frozen=True)
class _ArmChoices:
    # The challenger's number for each of the incumbent's arms.
    position: Integers

    def same(self, old: Actions, new: Actions) -> Mask:
        return np.asarray(self.position[old.astype(int)] == new)

    def group(self, old: Actions) -> Integers:
        return old.astype(int)

    def gains(self, block: Block) -> Floats:
        scores, old = aipw_scores(block), self.position[block.rivals[KNOWN].action.astype(int)]
        return under_rule(block, scores) - np.take_along_axis(scores, old[:, None], 1)

    def objection(self, rows: Cohort) -> str | None:
        return None
