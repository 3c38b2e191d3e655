"""What a summary says of a course of treatment. docs/regimes.md describes each key."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from itr_dask.results.conversion import IF_SET
from itr_dask.results.estimates import Interval, Verdict


def sequence_label(arms: Sequence[str]) -> str:
    return " then ".join(arms)


@dataclass(frozen=True)
class PathShare:
    # None at a decision that is not faced. Shorter than the course if no row got further.
    arms: list[str | None]
    share: float


@dataclass(frozen=True)
class PathOverlap:
    """Of the rows with an outcome that were treated as a plan would have it."""

    rows: int
    effective_rows: float
    # With the rarer answer of a yes/no outcome.
    events: int | None = field(default=None, metadata={"key": None})


@dataclass(frozen=True)
class StageGain:
    """Over one arm for all at this decision, with the rules at the others. Net of costs, and as a
    mean over all patients."""

    best_arm: str
    gain: Interval
    gain_over: dict[str, Interval]
    verdict: Verdict
    # Over this decision's arm of the best sequence, among those who faced it in the data,
    # whichever arms they had before.
    gain_as_treated: Interval | None = field(default=None, metadata=IF_SET)
