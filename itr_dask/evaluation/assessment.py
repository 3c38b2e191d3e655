"""All that the rows which tested a rule say of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.block import FULL, VERSUS
from itr_dask.cohort.compliers import of_compliers
from itr_dask.evaluation.budget_curve import assess_budgets
from itr_dask.evaluation.dose_scores import DoseAipw
from itr_dask.evaluation.dose_value import DoseEvidence, assess_doses
from itr_dask.evaluation.harms import arms_over, excess
from itr_dask.evaluation.means import average
from itr_dask.evaluation.sensitivity import assess_sensitivity
from itr_dask.evaluation.subgroups import assess_by_risk, assess_subgroups
from itr_dask.evaluation.targeting import assess_targeting
from itr_dask.evaluation.value import assess_further, assess_value, gain_over_random, rival_names
from itr_dask.intake.outcome import OutcomeCoding
from itr_dask.intake.questions import Questions
from itr_dask.policy import ArmAdvice
from itr_dask.policy.doses.density import DoseDensity
from itr_dask.results import Estimates
from itr_dask.results.diagnostics import Sensitivity, Targeting
from itr_dask.results.estimates import BudgetGain, BudgetPoint, Further, Harm, Subgroups, TradeOff

NEW_COHORT = "new cohort"


@dataclass(frozen=True)
class Tested:
    """Rows with out-of-sample advice and expected outcomes."""

    rows: Cohort
    # So many rules advised them, each the rows of one fold.
    folds: int
    scheme: str
    # The budget that their advice keeps to.
    budget: float | None = None
    # For each limit: the final rule's price, and what other prices would have brought.
    prices: Mapping[str, tuple[float | None, list[TradeOff]]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Its verdict goes by the intervals alone. The checks may still withhold it."""

    estimates: Estimates
    # That have an outcome.
    rows: int
    budget: BudgetGain | None = None
    budget_curve: list[BudgetPoint] | None = None
    subgroups: dict[str, Subgroups] = field(default_factory=dict)
    by_risk: Subgroups | None = None
    targeting: dict[str, Targeting] | None = None
    sensitivity: Sensitivity | None = None
    also: dict[str, Further] = field(default_factory=dict)
    harms: dict[str, Harm] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ArmAssessment(Assessment):
    scored: Cohort

    @property
    def best(self) -> int:
        return self.scored.info.labels.index(self.estimates.best_action)

    @staticmethod
    def of(
        cohort: Cohort,
        tested: Tested,
        questions: Questions,
        outcome: OutcomeCoding,
        is_margin: bool,
        can_budget: bool,
    ) -> "ArmAssessment":
        scored, folds, budget = tested.rows, tested.folds, tested.budget
        also = {name: assess_further(cohort, scored, name) for name in questions.asked.further}
        harms = {
            name: Harm(
                excess(scored, name),
                arms_over(also[name], amount),
                *tested.prices.get(name, (None, None)),
            )
            for name, amount in questions.asked.limit.items()
        }
        over = {arm for each in harms.values() for arm in each.arms_over}
        estimates = assess_value(cohort, scored, folds, over, outcome.is_chance or outcome.is_rate)
        best = cohort.info.labels.index(estimates.best_action)
        # A narrow band of scores may seem to hold fewer than no compliers.
        net = (scored if budget is None else scored.map(_without_budget)).net_of_costs()
        net = of_compliers(net)
        return ArmAssessment(
            estimates=estimates,
            rows=scored.observed().count(),
            budget=None if budget is None else BudgetGain(budget, gain_over_random(scored)),
            budget_curve=assess_budgets(net, folds) if can_budget else None,
            subgroups=assess_subgroups(
                cohort, scored, questions.groupings, best, outcome.is_chance
            ),
            by_risk=assess_by_risk(cohort, scored, best, outcome.is_chance),
            targeting=assess_targeting(net, folds, is_margin),
            sensitivity=assess_sensitivity(scored, estimates.gain_over),
            also=also,
            harms=harms,
            scored=scored,
        )


@dataclass(frozen=True, kw_only=True)
class DoseAssessment(Assessment):
    evidence: DoseEvidence

    @staticmethod
    def of(tested: Cohort, density: DoseDensity, also: dict[str, Further]) -> "DoseAssessment":
        estimates, evidence = assess_doses(aipw := DoseAipw.of(tested, density), tested)
        present, unit = rival_names(tested), abs(tested.info.outcome.unit)
        if FULL in present:
            gain = average(tested, partial(aipw.gains_over, FULL))
            estimates = replace(estimates, restriction_cost=gain.interval(0, -unit))
        if VERSUS in present:
            gain = average(tested, partial(aipw.gains_over, VERSUS))
            estimates = replace(estimates, gain_versus=gain.interval(0, unit))
            evidence = replace(evidence, rival_unestimable=float(gain.mean[1]))
        rows = tested.observed().count()
        return DoseAssessment(estimates=estimates, rows=rows, evidence=evidence, also=also)


def _without_budget(block: Block) -> Block:
    return block.having(advice=ArmAdvice.by(block.cate, block.allowed))
