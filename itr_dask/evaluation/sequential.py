"""Sequentially doubly robust scores: each stage turns the outcome after it into one before it.

  Y(k) = Q(H, d) + 1(A = d) · W · (Y(k + 1) - Q(H, A)),   Y(K + 1) = Y

H is the history at stage k, A its arm, and d the arm of some plan. W is one over the chance of A
and of then staying in the study. Q is a cross-fitted regression of Y(k + 1) on H and A. The mean of
Y(1) is the plan's value if, at each stage, either W or Q is right (Luedtke, Sofrygin, van der Laan
and Carone 2017). For a row that does not face a decision, Y(k) is Y(k + 1), but for dropout.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, RowArrays
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.course import Course, Visit
from itr_dask.evaluation.plans import Plans
from itr_dask.nuisance import CrossFit, OutcomeModel


@dataclass(frozen=True)
class StageAdvice:
    """For the rows of one stage."""

    # By name, as in `Visit`.
    named: dict[str, Integers]
    # For each column of `Course.learned`: the arm.
    learned: list[Integers]


Adviser = Callable[[Block], StageAdvice]


def stepped(visit: Visit, expected: Floats, arm: Integers, outcome: Floats) -> Floats:
    """The formula above."""
    assert visit.weight is not None
    rows, follows = np.arange(len(visit)), ~visit.faced | (arm == visit.arm)
    own = expected[rows, np.where(visit.faced, arm, 0)]
    return np.asarray(own + follows * visit.weight * (outcome - own))


@dataclass(frozen=True)
class _Stepped(RowArrays):
    row: Integers
    planned: Floats
    learned: Floats
    expected: Floats
    weight: Floats
    is_clipped: Mask
    advice: dict[str, Integers]


@dataclass(frozen=True)
class PlanModels:
    """Q for each plan that goes on from the next stage. None for the regime itself, which has the
    stage's own outcome model."""

    plans: Plans
    stage: int
    models: list[CrossFit | None]

    @staticmethod
    def fit(rows: Cohort, plans: Plans, stage: int) -> "PlanModels":
        """`rows` are those of one stage."""
        later = plans.from_stage(stage + 1)
        others = [column for column, plan in enumerate(later) if not plan.is_regime]
        jobs = [partial(OutcomeModel.fit, rows.map(partial(_under, each))) for each in others]
        fits = dict(zip(others, rows.blocks.runner.overlap(jobs), strict=True)) if jobs else {}
        models = [fits[each].model if each in fits else None for each in range(len(later))]
        return PlanModels(plans, stage, models)

    def scores(self, costs: Floats, bound: float, advise: Adviser | None, block: Block) -> _Stepped:
        """Without `advise`, the rows did not face the decision."""
        assert block.course is not None
        advice = advise(block) if advise else StageAdvice({}, [])
        weight = block.response / block.received(block.propensity)
        visit = block.visits[self.stage].having(advice=advice.named, weight=weight)
        own = block.outcome_hat
        expected = [m.predict(block.outcome_examples()) if m else own for m in self.models]
        plans, sources = self.plans.from_stage(self.stage), _sources(self.plans, self.stage)
        planned = np.empty((len(block), len(plans)))
        for column, (plan, source) in enumerate(zip(plans, sources, strict=True)):
            arm = visit.picked(plan.picks[0]) if advise else block.arm
            planned[:, column] = stepped(visit, expected[source], arm, block.planned[:, source])
            planned[:, column] -= plan.is_net * costs[arm]
        outcomes = block.course.learned
        learned = [
            stepped(visit, own, arm, outcomes[:, index % outcomes.shape[1]]) - costs[arm]
            for index, arm in enumerate(advice.learned or [block.arm] * outcomes.shape[1])
        ]
        is_clipped = np.asarray(((block.propensity <= bound) & block.may_get).any(axis=1))
        found = planned, np.column_stack(learned), own, weight, is_clipped, advice.named
        return _Stepped(block.row, *found)


def _under(column: int, block: Block) -> Block:
    return block.with_outcome(value=block.planned[:, column])


def _sources(plans: Plans, stage: int) -> list[int]:
    """For each plan from this stage on, the column of its rest."""
    later = {plan: column for column, plan in enumerate(plans.from_stage(stage + 1))}
    return [later[plans.rest(plan, stage + 1)] for plan in plans.from_stage(stage)]


def step_back(
    course: Cohort,
    bound: float,
    advise: Adviser,
    facing: tuple[Cohort, PlanModels],
    passing: tuple[Cohort, PlanModels] | None,
) -> Cohort:
    """The whole course, with the outcomes before a stage. `passing` is needed only if some who did
    not face it left there. `bound` is that of estimated propensities, and zero for known ones."""
    rows, models = facing
    parts = [rows.blocks.map(partial(models.scores, rows.info.costs, bound, advise))]
    if passing:
        parts.append(passing[0].blocks.map(partial(passing[1].scores, np.zeros(1), 0.0, None)))
    sources = _sources(models.plans, models.stage)
    return course.beside(parts, partial(_joined, models.stage, sources))


def _joined(
    stage: int, sources: Sequence[int], block: Block, facing: _Stepped, *others: _Stepped
) -> Block:
    assert block.course is not None
    rows = len(block)
    filled = {
        "planned": block.planned.take(sources, axis=1) if sources else np.empty((rows, 0)),
        "learned": np.broadcast_to(block.course.learned, (rows, facing.learned.shape[1])).copy(),
        "expected": np.zeros((rows, facing.expected.shape[1])),
        "weight": np.ones(rows),
        "is_clipped": np.zeros(rows, dtype=bool),
    }
    advice: Mapping[str, Integers] = {name: np.zeros(rows, np.int8) for name in facing.advice}
    for part in (facing, *others):
        places = np.searchsorted(block.row, part.row)
        for name, array in filled.items():
            array[places] = getattr(part, name)
        for name, arm in part.advice.items():
            advice[name][places] = arm
    course = Course(filled.pop("planned"), filled.pop("learned"), block.visits)
    return block.having(course=course.with_visit(stage, advice=advice, **filled))
