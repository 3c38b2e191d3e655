"""Figures on the scale that clinicians use: a chance in per cent, and its changes in points."""

from dataclasses import astuple, dataclass
from math import ceil

from itr_dask.results import Interval
from itr_dask.results.rounding import figure, interval
from itr_dask.results.summary import DataDescription


@dataclass(frozen=True)
class Scale:
    is_chance: bool

    @staticmethod
    def of(data: DataDescription) -> "Scale":
        return Scale(data.outcome.is_chance)

    @property
    def factor(self) -> float:
        return 100.0 if self.is_chance else 1.0

    def scaled(self, each: Interval) -> Interval:
        return Interval(*(self.factor * value for value in astuple(each)))

    def bare(self, each: Interval) -> str:
        """For a table whose heading is `titled`."""
        return interval(self.scaled(each))

    def outcome(self, each: Interval) -> str:
        return interval(self.scaled(each), "%" * self.is_chance)

    def change(self, each: Interval) -> str:
        return interval(self.scaled(each), " percentage points" * self.is_chance)

    def amount(self, value: float, se: float) -> str:
        """A change without an interval."""
        return figure(self.factor * value, self.factor * se) + " percentage points" * self.is_chance

    def titled(self, change: str) -> str:
        return f"{change} (% points)" if self.is_chance else change


def points(chance: float) -> str:
    """An amount that the user gave."""
    return f"{100 * chance:g} percentage point{'s' * (chance != 0.01)}"


def number_needed_to_treat(data: DataDescription, gain: Interval) -> str | None:
    """Only for a gain that was shown, since otherwise its interval runs through infinity (Altman
    1998). A gain net of costs is no count of patients."""
    if not data.outcome.is_chance or gain.low <= 0 or any(data.costs.values()):
        return None
    best, least, most = (ceil(1 / value - 1e-9) for value in (gain.estimate, gain.high, gain.low))
    return f"{best:,} ({least:,} to {most:,})"
