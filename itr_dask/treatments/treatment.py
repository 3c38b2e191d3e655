"""The interface of a kind of treatment. The workflows know no more of it than this."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import ClassVar, Protocol

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.diagnostics import Check, checks_for
from itr_dask.evaluation import Assessment, Tested
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.readings import Reading
from itr_dask.methods import Method
from itr_dask.options import Options, flag_of
from itr_dask.policy import Policy
from itr_dask.policy.details.patients import Details
from itr_dask.policy.simple import Node
from itr_dask.problems import InputError
from itr_dask.results import Summary
from itr_dask.results.description import Description
from itr_dask.results.explanations import DoseTable, Driver, SimpleRule, leading_drivers
from itr_dask.results.summary import RuleDescription
from itr_dask.results.training import Tried
from itr_dask.search import FoldPlan, Space

# Arms' numbers, or doses.
Actions = Floats | Integers


@dataclass(frozen=True)
class Learned:
    policy: Policy
    description: RuleDescription
    search: list[Tried]
    # None without validation. Its rows have no features.
    tested: Tested | None


@dataclass(frozen=True)
class Allocation:
    # Of the rows, by the label of what they get.
    shares: dict[str, float]
    doses: DoseTable | None = None


@dataclass(frozen=True)
class Explanation:
    drivers: list[Driver] | None
    simple_rule: SimpleRule | None
    details: Details | None
    simple_tree: Node | None = None


class Choices(Protocol):
    """For the gate. An old action is in the terms of the current version."""

    def same(self, old: Actions, new: Actions) -> Mask: ...

    def group(self, old: Actions) -> Integers: ...

    def gains(self, block: Block) -> Floats:
        """The first column is the gain of the advice over that of the rival KNOWN."""

    def objection(self, rows: Cohort) -> str | None:
        """Why these rows cannot judge the current version, if they cannot."""


class Treatment(ABC):
    # That of its policy.
    noun: ClassVar[str]
    # The options that do not suit it, and the end of the sentence that refuses them.
    unsuited: ClassVar[Collection[str]]
    refusal: ClassVar[str]

    def require_suitable(self, options: Options) -> None:
        given = (
            each
            for each in fields(options)
            if getattr(options, each.name) not in (each.default, [], {})
        )
        flags = {each.name: flag_of(each) for each in given}
        if unsuited := [flags[name] for name in self.unsuited if name in flags]:
            raise InputError(f"{' and '.join(unsuited)} {self.refusal}.")

    @property
    def checks(self) -> list[Check]:
        return checks_for(self.noun)

    @property
    @abstractmethod
    def reading(self) -> Reading: ...

    @abstractmethod
    def arms(self, info: CohortInfo) -> list[str]:
        """The groups that users know as arms, the reference first."""

    @abstractmethod
    def model_assignment(self, analysis: Analysis) -> None:
        """Give each row its propensities."""

    @abstractmethod
    def learn(self, analysis: Analysis, space: Space, plan: FoldPlan) -> Learned:
        """Fit the policy, and the same procedure without each fold that validates it."""

    @abstractmethod
    def test(
        self, analysis: Analysis, policy: Policy, rule: RuleDescription, budget: float | None
    ) -> Tested:
        """Fit what it takes to judge a policy whose advice the rows of a new cohort have."""

    @abstractmethod
    def assess(self, analysis: Analysis, tested: Tested, rule: RuleDescription) -> Assessment:
        """Give the rows their scores, and average those."""

    @abstractmethod
    def allocation(self, analysis: Analysis, policy: Policy | None) -> Allocation:
        """By the policy, or else by the advice that the rows have."""

    @abstractmethod
    def explain(
        self, analysis: Analysis, learned: Learned, method: Method, summary: Summary
    ) -> Explanation: ...

    def describe(self, analysis: Analysis) -> Description | None:
        """The cohort by arm, if there are arms."""
        return None

    def objection(self, old: Policy, new: Policy) -> str | None:
        """Why two policies of this kind cannot be compared, if they cannot."""
        return None

    @abstractmethod
    def choices(self, old: KnownRule, new: Policy, rows: Cohort) -> Choices: ...


def advised(policy: Policy, block: Block) -> Block:
    return block.having(advice=policy.advise(block.x, block.allowed))


def used_features(drivers: list[Driver] | None, info: CohortInfo) -> set[str]:
    if drivers is None:
        return set(info.narrowed.names)
    return {driver.feature for driver in leading_drivers(drivers, 1 / 20)}
