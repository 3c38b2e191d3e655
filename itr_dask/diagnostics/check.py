"""What a check is, and what it may look at. A check's file also holds its words and severity."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Literal, TypeVar, cast

from itr_dask.cohort import Cohort
from itr_dask.cohort.block import RECORDED
from itr_dask.cohort.compliers import as_offered
from itr_dask.evaluation import Assessment
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.stages import about_decision
from itr_dask.notices import Notice
from itr_dask.results.summary import RuleDescription

T = TypeVar("T")
A = TypeVar("A", bound=Assessment)
Test = Callable[["Evidence"], Iterable[Notice]]
# When a check runs in a course of treatment: with the first decision, with each, or at the end.
Per = Literal["study", "stage", "course"]

# The ranks of the checks that others ask about.
POSITIVITY_RANK, VERDICT_RANK = 500, 900


@dataclass(frozen=True)
class Check:
    test: Test
    rank: int
    only: str | None
    per: Per


CHECKS: list[Check] = []


def check(rank: int, only: str | None = None, per: Per = "study") -> Callable[[Test], Test]:
    """Makes a function a check. Warnings are listed by `rank`, and the first grave one is the
    headline, so a likely cause ranks before its symptoms. `only` is the noun of one treatment."""

    def register(test: Test) -> Test:
        CHECKS.append(Check(test, rank, only, per))
        return test

    return register


def checks_for(noun: str) -> list[Check]:
    return sorted((each for each in CHECKS if each.only in (None, noun)), key=attrgetter("rank"))


class Evidence:
    def __init__(
        self,
        analysis: Analysis,
        checks: Sequence[Check],
        assessment: Assessment | None = None,
        rule: RuleDescription | None = None,
    ) -> None:
        self.analysis, self.study, self.rule = analysis, analysis.study, rule
        # Under an instrument, it is the offer that must be as good as random.
        self.cohort = as_offered(analysis.cohort)
        self.info, self.roles = self.cohort.info, self.study.encoder.roles
        self.sample, self.observed = self.cohort.sample(), self.cohort.observed()
        self._checks, self._assessment = checks, assessment
        self._known: dict[object, Any] = {}

    def recorded(self, rows: Cohort) -> Cohort:
        """With the outcome as the file has it, and not as a pseudo-outcome."""
        return rows.about(RECORDED) if RECORDED in self.info.further else rows

    def of(self, measure: Callable[["Evidence"], T]) -> T:
        """What several checks need is worked out once."""
        if measure not in self._known:
            found = measure(self)
            self._known[measure] = list(found) if isinstance(found, Iterator) else found
        return cast(T, self._known[measure])

    def assessed(self, kind: type[A]) -> A | None:
        """None without validation."""
        return self._assessment if isinstance(self._assessment, kind) else None

    def found(self, ranks: range) -> list[Notice]:
        """By the checks of these ranks."""
        return [each for check in self._checks if check.rank in ranks for each in self._run(check)]

    def _run(self, check: Check) -> list[Notice]:
        found, stage = list(self.of(check.test)), self.info.stage_name
        if not stage or check.per != "stage":
            return found
        return [replace(each, message=about_decision(stage, each.message)) for each in found]

    def warnings(self, before: int = sys.maxsize) -> list[Notice]:
        return [*self.analysis.notices, *self.found(range(before))]
