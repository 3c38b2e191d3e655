"""Decide from the survey what kind of outcome there is, and how it becomes a number."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.follow_up import CENSORED, FOLLOWED_TO_HORIZON
from itr_dask.intake.admission import BLANK
from itr_dask.intake.events import EventCoding
from itr_dask.intake.profiles import NumberProfile
from itr_dask.intake.roles import Roles
from itr_dask.intake.survey import Survey
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, RoleOptions
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.tables import Kind
from itr_dask.values import labels
from itr_dask.values.numbers import YES_NO, numbers


@dataclass(frozen=True)
class OutcomeCoding:
    sd: float
    # For a yes/no outcome: the label that counts as 0, then the one that counts as 1.
    levels: tuple[str, ...] = ()
    # For a censored time.
    horizon: float | None = None
    coding: EventCoding | None = None
    # Whether it stands for the risk of the event by the horizon, and not for the mean time.
    is_risk: bool = False
    # Where the outcome has more than two values: those that count as 1.
    positives: tuple[str, ...] = ()
    # For any other number: the lowest and the highest.
    seen: tuple[float, float] = (0.0, 0.0)
    # Whether it is a count, which stands for a rate.
    is_rate: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        if self.is_rate:
            return -np.inf if self.seen[0] < 0 else 0.0, np.inf
        return self.seen if self.highest is None else (0.0, self.highest)

    @property
    def highest(self) -> float | None:
        """If the outcome is known to lie between zero and some bound."""
        return 1.0 if self.is_chance else self.horizon

    @property
    def is_chance(self) -> bool:
        return bool(self.levels and not self.is_rate) or self.is_risk

    def encode(self, frame: pd.DataFrame, roles: Roles) -> tuple[Floats, Integers]:
        """Each row's outcome and status."""
        column = frame[roles.outcome]
        values: Floats | Integers
        if self.positives:
            values = 1 * (labels.encode(column, self.positives) >= 0)
        else:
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
    kind: Kind, survey: Survey, options: CohortOptions, horizon: float | None, is_new: bool
) -> tuple[OutcomeCoding, list[Notice]]:
    coding, notices = _coding(kind, survey, replace(options, horizon=horizon), is_new)
    if options.prevalence and not coding.levels:
        raise InputError(
            f"--prevalence is for a yes/no outcome, and '{options.outcome}' is none. Say which "
            "values count as 1 with --positive, or give sampling weights with --weight."
        )
    return replace(coding, is_rate=options.exposure is not None), notices


def _coding(
    kind: Kind, survey: Survey, options: RoleOptions, is_new: bool
) -> tuple[OutcomeCoding, list[Notice]]:
    """Unless the rule `is_new`, a value that counted as 1 in its training may be absent here."""
    name = options.outcome
    if kind == "time":
        raise InputError(
            f"The outcome '{name}' holds dates. Give a number, such as days elapsed. If follow-up "
            "ended on those dates, give --event, --horizon and --origin."
        )
    if kind != "text" and not survey.numbers[name].finite:
        raise InputError(
            f"The outcome '{name}' has infinite values. Correct those rows, or leave them out "
            "with --where."
        )
    profile = survey.levels[name]
    counts, notices = labels.merge(name, profile.counts)
    found = [] if profile.overflowed else list(counts)
    positives = _listed(options.positive, found)
    positive = positives[0] if positives else None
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
    is_list = isinstance(options.positive, list) or len(positives) > 1
    if found and positives and (len(found) > 2 or is_list):
        outcome, notice = _merged(name, counts, positives, is_new)
        return outcome, [*notices, notice]
    if len(found) == 2 and (levels := _two_levels(name, found, positive)):
        share = counts[levels[1]] / survey.rows
        return OutcomeCoding(float(np.sqrt(share * (1 - share))), levels), notices
    if kind == "text":
        raise _not_an_outcome(name, list(counts), profile.stray_words())
    if positive is not None:
        raise InputError(
            f"--positive is for an outcome of a few codes, but '{name}' has many. Leave it out."
        )
    own = survey.numbers[name]
    return OutcomeCoding(own.sd, seen=(own.low, own.high)), []


def _listed(given: str | list[str] | None, found: list[str]) -> list[str]:
    """A comma parts two labels, unless it is within one that the outcome has."""
    if not isinstance(given, str):
        return given or []
    pieces, listed = given.split(","), []
    while pieces:
        runs = (",".join(pieces[:end]) for end in range(len(pieces), 1, -1))
        label = next((run for run in runs if labels.find(run, found) is not None), pieces[0])
        listed.append(label.strip())
        pieces = pieces[label.count(",") + 1 :]
    return listed


def _merged(
    name: str, counts: dict[str, int], positives: list[str], is_new: bool
) -> tuple[OutcomeCoding, Notice]:
    absent = [label for label in positives if labels.find(label, list(counts)) is None]
    if absent and (is_new or absent == positives):
        raise _never_has(name, absent[0], list(counts))
    others = [label for label in counts if labels.find(label, positives) is None]
    if not others:
        raise InputError(f"--positive names every value of '{name}', so the outcome is constant.")
    share = sum(counts[label] for label in others) / sum(counts.values())
    chosen = tuple(labels.in_order({labels.key(label): label for label in positives}.values()))
    message = (
        f"In '{name}', {quoted(chosen)} counts as 1, and {quoted(others)} as 0. If one of those "
        "means unknown, name it in --missing."
    )
    sd, levels = float(np.sqrt(share * (1 - share))), ("other", " or ".join(chosen))
    return OutcomeCoding(sd, levels, positives=chosen), Notice("merged-outcome", message, [name])


def _never_has(name: str, label: str, found: list[str]) -> InputError:
    return InputError(
        f"The outcome '{name}' never has the value '{label}' that should count as 1. "
        + suggestion(label, found)
    )


def _censored_time(
    name: str, times: NumberProfile, options: RoleOptions
) -> tuple[OutcomeCoding, list[Notice]]:
    if times.low < 0:
        raise InputError(
            f"The time '{name}' has the negative value {times.low:g}. Correct those rows, or "
            "leave them out with --where."
        )
    assert isinstance(options.horizon, float | int)
    outcome = OutcomeCoding(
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
            raise _never_has(name, positive, found)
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
        "Say with --positive which of them count as 1."
    )
