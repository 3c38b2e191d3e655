"""A choice among arms, as one decision in a course of several."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.block import KNOWN
from itr_dask.cohort.stage import Path
from itr_dask.diagnostics import Check
from itr_dask.evaluation import Assessment, Tested
from itr_dask.evaluation.regime_value import stage_costs
from itr_dask.evaluation.sequential import stepped
from itr_dask.evaluation.value import assess_value
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.arms import MOST_ARMS
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.stage_options import require_coherent_course, require_plain_propensity
from itr_dask.options import CohortOptions, EvaluateOptions, Options
from itr_dask.policy import ArmAdvice, Policy
from itr_dask.problems import InputError
from itr_dask.results.description import Description
from itr_dask.results.summary import RuleDescription
from itr_dask.treatments.arms import ArmTreatment, positions
from itr_dask.treatments.treatment import Actions, Choices

# A path is one number, with a digit for each decision: 0 if it was not faced, or its arm and 1.
# Registries store such numbers.
BASE = 13
assert BASE > MOST_ARMS


@dataclass(frozen=True)
class StageTreatment(ArmTreatment):
    is_first: bool = True

    unsuited = (
        *("dose", "dose_range", "dose_step", "instrument", "strata", "prevalence", "exposure"),
        *("event", "censored", "event_codes", "competing", "horizon", "measure"),
        *("entry", "landmark", "treated_at", "origin", "trim", "budget"),
        *("subgroups", "cut", "versus", "also", "limit", "negative_control"),
    )
    refusal = "cannot be used with several decisions in a row (--then)"

    def require_suitable(self, options: Options) -> None:
        super().require_suitable(options)
        if isinstance(options, CohortOptions | EvaluateOptions):
            require_plain_propensity(options.propensity)
            if options.estimand not in (None, "all"):
                raise InputError(f"--estimand {options.estimand} {self.refusal}.")
        if isinstance(options, CohortOptions):
            require_coherent_course(options)
        if isinstance(options, EvaluateOptions) and options.treatment:
            raise InputError(f"--treatment {self.refusal}. Name the columns as in training.")

    @property
    def checks(self) -> list[Check]:
        wanted = ("study", "stage") if self.is_first else ("stage",)
        return [each for each in super().checks if each.per in wanted]

    def assess(self, analysis: Analysis, tested: Tested, rule: RuleDescription) -> Assessment:
        """Among those who faced it, as they were treated before. The verdict is not this one."""
        estimates = assess_value(analysis.cohort, tested.rows)
        return Assessment(estimates=estimates, rows=tested.rows.observed().count())

    def describe(self, analysis: Analysis) -> Description | None:
        return super().describe(analysis) if self.is_first else None

    def choices(self, old: KnownRule, new: Policy, rows: Cohort) -> Choices:
        pairs = zip(old.stages, rows.info.course, strict=True)
        return _PathChoices(
            [positions(rule, own.labels) for rule, own in pairs], stage_costs(rows.info)
        )


def as_paths(name: str, block: Block) -> Block:
    """As the gate takes rows: with one action, which stands for all the decisions."""
    visits = block.visits.values()

    def coded(arms: Any) -> Integers:
        digits = np.array([e.faced * (arm + 1) for e, arm in zip(visits, arms, strict=True)])
        return np.asarray(BASE ** np.arange(len(digits)) @ digits, dtype=np.int32)

    known, no_scores = (
        [e.known.action for e in visits if e.known is not None],
        np.empty((len(block), 0)),
    )
    return block.with_stage(action=Path(coded(e.arm for e in visits), block.group)).having(
        advice=ArmAdvice(coded(each.advice[name] for each in visits), no_scores),
        rivals={KNOWN: ArmAdvice(coded(known), no_scores)} if known else {},
    )


def _arm(path: Actions, stage: int) -> Integers:
    """-1 where the decision was not faced."""
    return np.asarray(path.astype(int) // BASE**stage % BASE - 1)


@dataclass(frozen=True)
class _PathChoices:
    # For each stage, the challenger's number for each of the incumbent's arms.
    positions: list[Integers]
    costs: list[Floats]

    def _renumbered(self, old: Actions, new: Actions, stage: int) -> Integers:
        """Where the old path skips a decision, it is taken to agree with the new one."""
        arm = _arm(old, stage)
        return np.where(arm < 0, _arm(new, stage), self.positions[stage][arm])

    def same(self, old: Actions, new: Actions) -> Mask:
        stages = range(len(self.positions))
        return np.asarray(
            np.all([self._renumbered(old, new, k) == _arm(new, k) for k in stages], 0)
        )

    def group(self, old: Actions) -> Integers:
        return _arm(old, 0)

    def gains(self, block: Block) -> Floats:
        """The challenger's outcome models serve for both, so like choices cancel exactly."""
        old, new = block.rivals[KNOWN].action, block.recommended
        outcomes = [block.y, block.y]
        for stage, visit in reversed(block.visits.items()):
            assert visit.expected is not None
            outcomes = [
                stepped(visit, visit.expected, arm, y) - visit.faced * self.costs[stage][arm]
                for arm, y in zip(
                    (_arm(new, stage), self._renumbered(old, new, stage)), outcomes, strict=True
                )
            ]
        return np.asarray((outcomes[0] - outcomes[1])[:, None])

    def objection(self, rows: Cohort) -> str | None:
        return None
