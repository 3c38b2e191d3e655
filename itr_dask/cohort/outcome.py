"""Decide from the survey what kind of outcome there is, and how it becomes a number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import labels
from itr_dask.cohort.admission import BLANK
from itr_dask.cohort.events import CENSORED, FOLLOWED_TO_HORIZON, EventCoding
from itr_dask.cohort.numbers import TRUTH, numbers
from itr_dask.cohort.profiles import NumberProfile
from itr_dask.cohort.roles import Roles
from itr_dask.cohort.survey import Survey
from itr_dask.notices import Notice
from itr_dask.options import RoleOptions
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.tables import Kind

YES_NO = TRUTH | {"0": 0.0, "1": 1.0}


@dataclass(frozen=True)
class Outcome:
    sd: float
    # For a yes/no outcome: the label that counts as 0, then the one that counts as 1.
    levels: tuple[str, ...] = ()
    # For a censored time.
    horizon: float | None = None
    coding: EventCoding | None = None
    # Whether it stands for the risk of the event by the horizon, and not for the mean time.
    is_risk: bool = False

    @property
    def highest(self) -> float | None:
        """If the outcome is known to lie between zero and some bound."""
        return 1.0 if self.levels or self.is_risk else self.horizon

    def encode(self, frame: pd.DataFrame, roles: Roles) -> tuple[Floats, Integers]:
        """Each row's outcome and status."""
        column = frame[roles.outcome]
        values = labels.encode(column, self.levels) if self.levels else numbers(column)
        status = np.full(len(frame), FOLLOWED_TO_HORIZON, dtype=np.int8)
        if self.horizon is None or self.coding is None:
            return values.astype(np.float64), status
        # In the column's own precision, a time that was cut off at the horizon equals it.
        early, ending = values < self.horizon, self.coding.status(frame[roles.status])
        # An event at the horizon costs no time, but it is one by the horizon.
        counts = early | (self.is_risk & (values == self.horizon) & (ending != CENSORED))
        status[counts] = ending[counts]
        return np.where(early, values.astype(np.float64), self.horizon), status


def describe_outcome(
    kind: Kind, survey: Survey, options: RoleOptions
) -> tuple[Outcome, list[Notice]]:
    name, positive = options.outcome, options.positive
    if kind == "time":
        raise InputError(f"The outcome '{name}' holds dates. Give a number, such as days elapsed.")
    if kind != "text" and not survey.numbers[name].finite:
        raise InputError(
            f"The outcome '{name}' has infinite values. Correct those rows, or leave them out "
            "with --where."
        )
    profile = survey.levels[name]
    counts, notices = labels.merge(name, profile.counts)
    found = [] if profile.overflowed else list(counts)
    if len(found) == 1:
        blanks = " If a blank means no, give --missing-outcome zero." * (BLANK in survey.dropped)
        raise InputError(
            f"The outcome '{name}' is constant: every row has '{found[0]}', so no arm can do "
            f"better than another. Check --outcome and --where.{blanks}"
        )
    if options.horizon is not None and kind == "number" and positive is None:
        return _censored_time(name, survey.numbers[name], options)
    if options.horizon is not None and (positive is not None or not profile.stray_words()):
        raise InputError(f"With --event, the outcome '{name}' must be a time, with no --positive.")
    if len(found) == 2 and (levels := _two_levels(name, found, positive)):
        share = counts[levels[1]] / survey.rows
        return Outcome(float(np.sqrt(share * (1 - share))), levels), notices
    if kind == "text":
        raise _not_an_outcome(name, list(counts), profile.stray_words())
    if positive is not None:
        raise InputError(
            f"--positive is for an outcome with two values, but '{name}' has more. Leave it out."
        )
    return Outcome(survey.numbers[name].sd), []


def _censored_time(
    name: str, times: NumberProfile, options: RoleOptions
) -> tuple[Outcome, list[Notice]]:
    if times.low < 0:
        raise InputError(
            f"The time '{name}' has the negative value {times.low:g}. Correct those rows, or "
            "leave them out with --where."
        )
    outcome = Outcome(
        times.sd, (), options.horizon, EventCoding.of(options), options.measure == "risk"
    )
    message = (
        "With --measure risk, a lower risk of the event is better, with or without --minimize. If "
        "the event is a good one, such as recovery, this rule is the wrong way round: use "
        "--measure mean-time with --minimize."
    )
    is_unclear = outcome.is_risk and options.minimize
    return outcome, [Notice("risk-direction", message, [name])] if is_unclear else []


def _two_levels(name: str, found: list[str], positive: str | None) -> tuple[str, str] | None:
    """None if the two values are not plainly a no and a yes."""
    truth = [YES_NO.get(labels.key(label)) for label in found]
    if positive is None:
        position = truth.index(1.0) if set(truth) == {0.0, 1.0} else None
    elif (position := labels.find(positive, found)) is None:
        if set(truth) != {0.0, 1.0} or labels.key(positive) not in YES_NO:
            raise InputError(
                f"The outcome '{name}' never has the value '{positive}' that should count as 1. "
                + suggestion(positive, found)
            )
        position = truth.index(YES_NO[labels.key(positive)])
    return None if position is None else (found[1 - position], found[position])


def _not_an_outcome(name: str, found: list[str], stray_words: list[str]) -> InputError:
    if len(found) == 2:
        return InputError(
            f"The outcome '{name}' has the labels {quoted(found)}. Say which counts as 1 with "
            "--positive."
        )
    if stray_words:
        return InputError(
            f"The outcome '{name}' holds numbers, but also {quoted(stray_words)}. Correct those "
            "cells, or empty them."
        )
    words_first = sorted(found, key=labels.is_number)
    return InputError(
        f"The outcome '{name}' holds text with more than two values: {quoted(words_first)}. "
        "Give a column of numbers, or one with two labels."
    )
