"""A partition of a cohort, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Hashes, Integers, Mask, RowArrays, Rows
from itr_dask.cohort.course import Course, Visit
from itr_dask.cohort.follow_up import FollowUp
from itr_dask.cohort.stage import Arm, Dose, Offer, Stage
from itr_dask.engine import Examples
from itr_dask.policy import Advice, ArmAdvice, where_allowed
from itr_dask.values import hashing

# The names of rivals: the rule that exists already, the rule of --versus, and beside a rule
# that is restricted to a small tree or to some columns, the full one.
KNOWN, VERSUS, FULL = "known", "versus", "full"
# The name of a further outcome: the first as it was recorded, once a pseudo-outcome has its place.
RECORDED = "\0recorded"


@dataclass(frozen=True)
class Outcome(RowArrays):
    """`OutcomeInfo` has its unit."""

    value: Floats  # higher is better
    response: Floats  # 0 where it is missing; else 1 / P(observed | x, group)
    expected: Floats  # E(value | x, group), cross-fitted; no columns until it is known
    correction: Floats | None = None  # see `Compliers`


@dataclass(frozen=True)
class Block(Rows):
    """Its weights are the sampling weights, with mean 1."""

    cluster: Integers
    hashes: Hashes  # to recognise the row; see `hashing`
    stage: Stage
    # The one that every estimate is about; see `Cohort.about`.
    outcome: Outcome
    further: dict[str, Outcome]
    follow_up: FollowUp | None
    subgroups: Integers  # for each column of --subgroups, the row's level
    # Of the rule that is being tested, and of those that it is compared with.
    advice: Advice | None
    rivals: dict[str, Advice]
    known_hashes: Hashes  # `hashes` as the known rule would make them; else no columns
    # Each is None unless the design has it. A case was sampled for having the outcome.
    stratum: Hashes | None = None
    exposure: Floats | None = None
    is_case: Mask | None = None
    course: Course | None = None

    def with_stage(self, **fields: Any) -> "Block":
        return self.having(stage=self.stage.having(**fields))

    def with_outcome(self, **fields: Any) -> "Block":
        return self.having(outcome=self.outcome.having(**fields))

    def with_visit(self, stage: int, **fields: Any) -> "Block":
        assert self.course is not None
        return self.having(course=self.course.with_visit(stage, **fields))

    def unaware_of(self, fold: int | Integers) -> "Block":
        """With an outcome that owes nothing to the rules that saw this validation fold."""
        if self.course is None:
            return self
        return self.with_outcome(value=self.course.without_fold(fold))

    def by_precision(self) -> "Block":
        if self.course is None or self.course.precision is None:
            return self
        return self.having(weight=self.weight * self.course.precision)

    def stays_after(self, stage: int) -> Mask:
        """Whether the row went on to the next decision or, from the last, to its outcome."""
        following = self.visits.get(stage + 1)
        return np.asarray(self.response > 0) if following is None else following.reached

    def without_features(self) -> "Block":
        return self.with_stage(x=np.empty((len(self), 0), dtype=np.float32))

    def examples(self, target: Floats, weight: Floats | None = None, **more: Floats) -> Examples:
        own = self.weight if weight is None else weight
        return Examples(self.row, self.unit, own, self.x, target, self.group, **more)

    def outcome_examples(self) -> Examples:
        return self.examples(self.y)

    @property
    def x(self) -> Floats:
        return self.stage.x

    @property
    def group(self) -> Integers:
        return self.stage.action.group

    @property
    def arm(self) -> Integers:
        assert isinstance(self.stage.action, Arm)
        return self.stage.action.taken

    @property
    def offer(self) -> Offer:
        assert isinstance(self.stage.action, Offer)
        return self.stage.action

    @property
    def paid_for(self) -> Integers:
        """The arm whose cost the row bore."""
        return self.arm ^ self.offer.declined if isinstance(self.stage.action, Offer) else self.arm

    @property
    def dose(self) -> Dose:
        assert isinstance(self.stage.action, Dose)
        return self.stage.action

    @property
    def propensity(self) -> Floats:
        return self.stage.propensity

    @property
    def allowed(self) -> Mask:
        return self.stage.allowed

    @property
    def may_get(self) -> Mask:
        """`allowed`, with a column for each group even if none is forbidden."""
        return self.allowed if self.allowed.shape[1] else np.ones(self.propensity.shape, dtype=bool)

    @property
    def got_allowed(self) -> Mask:
        """No estimate rests on the other rows' outcomes."""
        return self.may_get[np.arange(len(self)), self.group]

    @property
    def follows(self) -> Mask:
        """Rows by arms: whether the row got what it would if that arm were given to all."""
        received = self.group[:, None] == np.arange(self.propensity.shape[1])
        return np.asarray(where_allowed(received, self.allowed))

    @property
    def y(self) -> Floats:
        return self.outcome.value

    @property
    def response(self) -> Floats:
        return self.outcome.response

    @property
    def outcome_hat(self) -> Floats:
        return self.outcome.expected

    @property
    def followed(self) -> FollowUp:
        assert self.follow_up is not None
        return self.follow_up

    @property
    def visits(self) -> dict[int, Visit]:
        return {} if self.course is None else self.course.visits

    @property
    def planned(self) -> Floats:
        assert self.course is not None
        return self.course.planned

    @property
    def recommended(self) -> Any:
        """Arms or doses."""
        assert self.advice is not None
        return self.advice.action

    @property
    def cate(self) -> Floats:
        assert isinstance(self.advice, ArmAdvice)
        return self.advice.cate

    def received(self, per_group: Floats) -> Floats:
        """Each row's entry for its own group."""
        return per_group[np.arange(len(self)), self.group]

    @property
    def content(self) -> Hashes:
        return hashing.content(self.hashes)

    @property
    def residual(self) -> Floats:
        """Weighted for response, so that its mean over all rows is as if none were missing."""
        return (self.y - self.received(self.outcome_hat)) * self.response

    @property
    def group_residuals(self) -> Floats:
        """Rows by groups: 1(A = a) - π(a | X)."""
        received = self.group[:, None] == np.arange(self.propensity.shape[1])
        return np.asarray(received - self.propensity)

    @property
    def ipw(self) -> Floats:
        """The inverse propensity weight 1/π(A | X), times the sampling and response weights."""
        return self.weight * self.response / self.received(self.propensity)


PerRow = Callable[[Block], Floats]
