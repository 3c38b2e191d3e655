"""The sentences that differ among kinds of treatment. `templates/kinds/` has the rest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from itr_dask.results import Estimates, Interval, Summary
from itr_dask.results.summary import DataDescription


class Words(ABC):
    # That of its summary.
    noun: ClassVar[str]
    # What the drivers' parts add up to: as a noun, and at the start of a sentence.
    output: ClassVar[str]
    subject: ClassVar[str]
    # What a rule must beat.
    every: ClassVar[str]

    @abstractmethod
    def single_headline(self, summary: Summary, estimates: Estimates) -> str:
        """Where the verdict is `single-arm`."""

    @abstractmethod
    def has_best(self, data: DataDescription, estimates: Estimates) -> bool:
        """Whether the data says which single action to give."""

    @abstractmethod
    def about_best(self, data: DataDescription, estimates: Estimates) -> str: ...

    @abstractmethod
    def candidates(self, data: DataDescription, estimates: Estimates) -> str:
        """To follow "Choose", where it does not."""

    @abstractmethod
    def named(self, action: str) -> str: ...

    @abstractmethod
    def short_of_verdict(self, estimates: Estimates) -> str:
        """To follow "but", where the rule beats the best single action and that is not enough."""

    @abstractmethod
    def single_values(self, data: DataDescription, estimates: Estimates) -> dict[str, Interval]:
        """The outcome if everyone got each of a few actions."""

    @abstractmethod
    def allocation(self, shares: Mapping[str, float]) -> tuple[str, str]:
        """A verb, and what follows it."""

    @abstractmethod
    def parts(self, data: DataDescription, outputs: list[str]) -> tuple[list[str], str]:
        """For a driver's plot: a heading for each output, and what a positive part means."""
