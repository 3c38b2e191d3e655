"""A course of treatment: the one workflow, run for each decision from the last to the first."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from itr_dask.cohort import Block
from itr_dask.cohort.info import OutcomeFindings
from itr_dask.evaluation.plans import Plans
from itr_dask.evaluation.sequential import Adviser, PlanModels, step_back
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.facing import facing, passing
from itr_dask.intake.stages import at_decision
from itr_dask.nuisance import Dropouts, OutcomeModel, ResponseModel
from itr_dask.runtime.progress import announce
from itr_dask.treatments import StageTreatment

T = TypeVar("T")
# Learns or tests the rule of a stage, counted from 0. It must model the outcome there.
Decide = Callable[[Analysis, StageTreatment, int], tuple[T, Adviser]]


def backward(course: Analysis, plans: Plans, decide: Decide[T]) -> list[T]:
    """A result for each stage, in order. The course's rows then have each plan's score, and no
    features."""
    stages, results, design_effect = course.study.encoder.stages, [], 1.0
    if course.cohort.info.outcome.has_gaps:
        announce("Finding when patients left", "gaps")
        for stage in range(1, len(stages)):
            found = course.run(Dropouts.fit, stages, stage)
            course.notices += found.notices
    for stage, layout in reversed(list(enumerate(stages))):
        name = layout.options.treatment
        announce(f"Decision {stage + 1} of {len(stages)}, on '{name}'", f"stage {stage}")
        with at_decision(name):
            own = facing(course, stage)
            if not stage:
                course.cohort = course.cohort.map(Block.without_features).persist()
            result, advise = decide(own, StageTreatment(is_first=not stage), stage)
            _step_back(course, own, plans, stage, advise)
        results.append(result)
        design_effect = max(design_effect, own.cohort.info.design_effect)
        del own
    findings = OutcomeFindings(design_effect=design_effect)
    no_costs = (0.0,) * course.cohort.info.groups
    course.cohort = course.cohort.with_outcome_info(model=findings).with_info(group_costs=no_costs)
    return results[::-1]


def _step_back(course: Analysis, own: Analysis, plans: Plans, stage: int, advise: Adviser) -> None:
    announce("Modelling the outcome under each sequence of arms")
    models, others = own.fit(PlanModels.fit, plans, stage), None
    if stage and course.cohort.total(partial(_left_without_facing, stage)):
        rest = course.of_part(course.study, course.options, passing(course, stage))
        rest.run(ResponseModel.fit)
        rest.run(OutcomeModel.fit)
        others = rest.cohort, rest.fit(PlanModels.fit, plans, stage)
    bound = own.bound if own.cohort.info.estimates_propensities else 0.0
    course.cohort = step_back(course.cohort, bound, advise, (own.cohort, models), others)


def _left_without_facing(stage: int, block: Block) -> int:
    visit = block.visits[stage]
    return int((visit.reached & ~visit.faced & ~block.stays_after(stage)).sum())
