"""A choice among a few arms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.block import FULL, KNOWN
from itr_dask.details import Sources, fit_details
from itr_dask.diagnostics.calibration import check_calibration
from itr_dask.evaluation import ArmAssessment, Assessment, Tested, aipw_scores, under_rule
from itr_dask.evaluation.assessment import NEW_COHORT
from itr_dask.explanation.description import describe_cohort
from itr_dask.explanation.drivers import describe_drivers
from itr_dask.explanation.simple_rule import fit_simple_trees
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.readings import ArmReading, Reading
from itr_dask.methods import Method, sharing_workers
from itr_dask.methods.visible import with_a_choice
from itr_dask.nuisance import (
    FEWEST_UNITS,
    AllocationShares,
    EntryWeights,
    FurtherModels,
    OutcomeModel,
    Precision,
    PropensityModel,
    StratumEffects,
)
from itr_dask.options import Options
from itr_dask.policy import ArmAdvice, ArmPolicy, Feature, Policy
from itr_dask.policy.budget import Claims, Cutoff, find_cutoff, require_reference_allowed
from itr_dask.problems import InputError
from itr_dask.results import Summary
from itr_dask.results.description import Description
from itr_dask.results.summary import RuleDescription
from itr_dask.runtime.progress import announce
from itr_dask.search import FoldPlan, Space, Validation, score_held_out
from itr_dask.treatments.arm_rules import Rules, on_all_columns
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
    unsuited: ClassVar[Collection[str]] = ("dose_range", "dose_step")
    refusal = "can be used only with --dose"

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
        if (info := analysis.cohort.info).forbids:
            _require_allowed_rows(analysis.cohort)
        if info.estimates_propensities:
            announce("Estimating propensities", "assignment")
            analysis.run(PropensityModel.fit, analysis.bound)
        elif (given := analysis.study.encoder.propensity).kind != "randomized":
            analysis.notices += check_calibration(analysis.cohort, given)
        elif (
            info.forbids
            or info.stratified
            or analysis.study.prevalence
            or analysis.artefact(EntryWeights)
        ):
            analysis.run(AllocationShares.fit)

    def model_outcomes(self, analysis: Analysis) -> None:
        announce("Fitting the outcome models", "outcome")
        analysis.run(OutcomeModel.fit)
        if further := analysis.study.encoder.questions.asked.further:
            analysis.run(FurtherModels.fit, further)
        # With few clusters in a stratum, its mean would take up their variance.
        if analysis.cohort.info.stratified and not analysis.cohort.info.clusters:
            analysis.run(StratumEffects.fit, further)

    def learn(self, analysis: Analysis, space: Space, plan: FoldPlan) -> Learned:
        if plan.outer or analysis.cohort.info.learns_from_scores or analysis.cohort.info.course:
            self.model_outcomes(analysis)
        if analysis.cohort.info.has_later_stages:
            analysis.run(Precision.fit)
        method, info = space.method, analysis.cohort.info
        limits = analysis.study.encoder.questions.asked.limit
        analysis.notices += method.check_confounders(_confounding_categories(info))
        rules = analysis.fit(Rules.fit, space, plan, limits)
        decision = rules.final if method.is_margin else rules.final.scaled(abs(info.outcome.unit))
        description = RuleDescription(
            method=method.name,
            params=dict(rules.choice.params),
            features=info.narrowed.names,
            score_kind="margin" if method.is_margin else "net-benefit" if limits else "benefit",
            training_workers=sharing_workers(decision),
            members=decision.blend,
        )
        tested = None
        if rules.validation:
            rows = rules.validation.scored(analysis.cohort)
            # Under a limit, two rules would differ most by how much of it each happened to use.
            if info.hides and not (info.course or limits):
                full = analysis.fit(on_all_columns, space, plan)
                rows = rows.map(partial(_with_full_rule, full))
            # Their features would double the memory needed.
            rows = rows.map(Block.without_features).persist()
            tested = Tested(rows, len(plan.outer), plan.scheme, prices=rules.prices)
        return Learned(ArmPolicy(decision), description, rules.choice.table, tested)

    def test(
        self, analysis: Analysis, policy: Policy, rule: RuleDescription, budget: float | None
    ) -> Tested:
        self.model_outcomes(analysis)
        if budget is not None:
            require_reference_allowed(analysis.study.schema)
            analysis.run(_Budget.fit, budget)
        # A cohort's scores are in standard deviations of its own outcome.
        unit = 1.0 if rule.score_kind == "margin" else abs(analysis.cohort.info.outcome.unit)
        rows = analysis.cohort.map(
            lambda b: b.having(advice=ArmAdvice(b.recommended, b.cate / unit))
        )
        return Tested(rows, 1, NEW_COHORT, budget)

    def assess(self, analysis: Analysis, tested: Tested, rule: RuleDescription) -> Assessment:
        encoder, is_margin = analysis.study.encoder, rule.score_kind == "margin"
        reference, *_ = analysis.cohort.info.labels
        can_budget = not is_margin and reference not in encoder.admit.conditions.forbidden
        return ArmAssessment.of(
            analysis.cohort,
            tested,
            encoder.questions,
            encoder.outcome,
            is_margin,
            can_budget,
        )

    def describe(self, analysis: Analysis) -> Description | None:
        return describe_cohort(analysis.cohort, analysis.study)

    def allocation(self, analysis: Analysis, policy: Policy | None) -> Allocation:
        rows, arms = analysis.cohort, analysis.cohort.info.labels
        if policy:
            rows = (
                rows.share_of(rows.info.effort.counted_rows)
                .narrowed()
                .map(partial(advised, policy))
            )
        sent = rows.total(lambda block: np.bincount(block.recommended, block.weight, len(arms)))
        return Allocation(dict(zip(arms, (sent / sent.sum()).tolist(), strict=True)))

    def explain(
        self, analysis: Analysis, learned: Learned, method: Method, summary: Summary
    ) -> Explanation:
        info, study, rules = analysis.cohort.info, analysis.study, analysis.artefact(Rules)
        assert isinstance(learned.policy, ArmPolicy)
        visible = analysis.cohort.narrowed().examples()
        drivers = describe_drivers(visible, learned.policy.decision, info.labels[1:])
        outcome, propensity = analysis.artefact(OutcomeModel), analysis.artefact(PropensityModel)
        if not (rules and rules.validation and outcome and learned.tested and summary.estimates):
            return Explanation(drivers, None, None)
        best, limits = info.labels.index(summary.estimates.best_action), summary.data.scope.limit
        teachers = (
            [rules.final, *rules.validation.decisions] if method.is_calibrated or limits else None
        )
        trees = analysis.fit(
            fit_simple_trees, study.schema, rules.validation, best, teachers, limits
        )
        announce("Calibrating the intervals for single patients")
        # An uncalibrated score is judged against the outcome model, which needs every column.
        has_intervals = summary.rule.score_kind == "benefit" and not info.has_offers
        has_intervals &= method.is_calibrated or not info.hides
        sources = Sources(
            propensity.fits if propensity else [],
            outcome.model,
            analysis.bound,
            study.encoder.outcome.highest,
            rules.validation,
            learned.tested.rows,
            rules.final if has_intervals else None,
            used_features(drivers, info),
            method.is_calibrated,
        )
        tree = trees.final if trees.described else None
        return Explanation(drivers, trees.described, analysis.fit(fit_details, sources), tree)

    def choices(self, old: KnownRule, new: Policy, rows: Cohort) -> Choices:
        return _ArmChoices(positions(old, rows.info.labels))


def positions(old: KnownRule, arms: Sequence[str]) -> Integers:
    """Of each of a rule's arms, among these."""
    return np.array([labels.find(arm, arms) for arm in old.schema.arms.labels])


def _require_allowed_rows(cohort: Cohort) -> None:
    counts = with_a_choice(cohort.observed()).group_counts()
    if counts.min() < FEWEST_UNITS:
        raise InputError(
            f"--forbid leaves only {counts.min()} rows that got arm "
            f"'{cohort.info.labels[counts.argmin()]}' and had a choice, too few to learn from. "
            "Check the conditions: a gap in their columns forbids an arm too."
            + " Patients who had no choice should have a blank treatment."
            * bool(cohort.info.course)
        )


def _confounding_categories(info: CohortInfo) -> list[Feature]:
    """Those that sway the arm, unless the outcome is known not to depend on them."""
    if info.learns_from_scores:
        # The method then learns from AIPW scores, which allow for them.
        return []
    model = info.outcome.model
    return [info.features[each] for each in info.swaying if not model or each in model.predictors]


def _with_full_rule(full: Validation, block: Block) -> Block:
    advice = score_held_out(full.folds, full.decisions, block).advice
    return block.having(rivals=block.rivals | {FULL: advice})


@dataclass(frozen=True)
class _Budget:
    cutoff: Cutoff

    @staticmethod
    def fit(cohort: Cohort, share: float) -> "_Budget":
        claims = cohort.blocks.map(lambda b: Claims.of(b.cate, b.row, b.weight)).persist()
        return _Budget(find_cutoff(claims.total_of, share, cohort.info.seed))

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(
            lambda b: b.having(advice=self.cutoff.limit(ArmAdvice.by(b.cate, b.allowed), b.row))
        )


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
