"""A loaded study, and the steps that have run on it.

A step has two halves. Its `fit` gives an *artefact*: a small model that holds no rows and no
futures, and so can be stored. The artefact's `apply` adds columns to the rows.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from itr_dask.cohort import Cohort
from itr_dask.engine import Runner, Scratch
from itr_dask.engine.disk.space import using
from itr_dask.intake.capacity import Memory
from itr_dask.intake.study import Study
from itr_dask.options import CohortOptions
from itr_dask.runtime.resuming import kept

DEFAULT_BOUND = 0.01
P = ParamSpec("P")
T = TypeVar("T")


class Applicable(Protocol):
    def apply(self, cohort: Cohort) -> Cohort: ...


A = TypeVar("A", bound=Applicable)


class Analysis:
    """It alone holds the cohort. Dask would count each earlier version that is still held, and
    spill to disk."""

    def __init__(
        self, runner: Runner, study: Study, options: CohortOptions, scratch: Scratch | None = None
    ) -> None:
        self.study, self.options = study, options
        self.cohort = study.load(runner, scratch)
        self.notices = list(study.notices)
        self._done: list[object] = []

    def of_part(self, study: Study, options: CohortOptions, cohort: Cohort) -> "Analysis":
        """For rows that were made from these, with no step run yet."""
        part = copy(self)
        part.study, part.options, part.cohort, part.notices, part._done = (
            study,
            options,
            cohort,
            [],
            [],
        )
        return part

    @property
    def bound(self) -> float:
        """For propensities. A fixed one would clip every row of a rare but randomized arm."""
        rarest = float((self.study.counts.sum(axis=0) / self.study.rows).min())
        return self.options.clip or min(DEFAULT_BOUND, rarest / 10)

    def fit(self, fit: Callable[Concatenate[Cohort, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """A step that adds nothing to the rows."""
        artefact = kept(fit.__qualname__, partial(fit, self.cohort, *args, **kwargs))
        self._done.append(artefact)
        return artefact

    def run(self, fit: Callable[Concatenate[Cohort, P], A], *args: P.args, **kwargs: P.kwargs) -> A:
        artefact = self.fit(fit, *args, **kwargs)
        self.apply(artefact)
        return artefact

    def apply(self, artefact: Applicable) -> None:
        self.cohort = artefact.apply(self.cohort)
        self._done.append(artefact)

    def artefact(self, kind: type[T]) -> T | None:
        """Of a step that has run."""
        return next((each for each in self._done if isinstance(each, kind)), None)


@contextmanager
def analysing(
    runner: Runner, study: Study, options: CohortOptions, memory: Memory
) -> Iterator[Analysis]:
    """Rows that go to disk are removed at the end, however it comes."""
    with using(runner, scratch := memory.scratch()):
        analysis = Analysis(runner, study, options, scratch)
        analysis.notices += memory.notices
        yield analysis
