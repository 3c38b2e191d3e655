"""What a summary says of a course of treatment. docs/regimes.md describes each key."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from itr_dask.results.estimates import Interval, Verdict

OR_ELSE, THEN = "/", " then "


def choice_label(arms: Iterable[str]) -> str:
    """For the first of these arms that a patient may get."""
    return OR_ELSE.join(arms)


def sequence_label(choices: Iterable[str]) -> str:
    return THEN.join(choices)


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
    # What the best sequence gives here: the first of these arms that is allowed.
    sequence_arms: list[str]
    # Over the first of them, among those who faced the decision, whichever arms they had before.
    gain_as_treated: Interval
