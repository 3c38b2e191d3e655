"""Decide from the survey what kind of outcome there is, and how it becomes a number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.cohort import labels
from itr_dask.cohort.numbers import TRUTH, numbers
from itr_dask.cohort.survey import Survey
from itr_dask.problems import InputError, Notice, quoted, suggestion
from itr_dask.tables import Kind


@dataclass(frozen=True)
class Outcome:
    sd: float
    # For a yes/no outcome: the label that counts as 0, then the one that counts as 1.
    levels: tuple[str, ...] = ()

    def encode(self, column: pd.Series) -> Floats:
        values = labels.encode(column, self.levels) if self.levels else numbers(column)
        return values.astype(np.float64)


def describe_outcome(
    name: str, kind: Kind, survey: Survey, positive: str | None
) -> tuple[Outcome, list[Notice]]:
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
        raise InputError(
            f"The outcome '{name}' is constant: every row has '{found[0]}', so no arm can do "
            "better than another. Check --outcome and --where."
        )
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


def _two_levels(name: str, found: list[str], positive: str | None) -> tuple[str, str] | None:
    """None if the two values are not plainly a no and a yes."""
    meaning = TRUTH | {"0": 0.0, "1": 1.0}
    truth = [meaning.get(labels.key(label)) for label in found]
    if positive is None:
        position = truth.index(1.0) if set(truth) == {0.0, 1.0} else None
    elif (position := labels.find(positive, found)) is None:
        if set(truth) != {0.0, 1.0} or labels.key(positive) not in meaning:
            raise InputError(
                f"The outcome '{name}' never has the value '{positive}' that should count as 1. "
                + suggestion(positive, found)
            )
        position = truth.index(meaning[labels.key(positive)])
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
    return InputError(
        f"The outcome '{name}' holds text with more than two values: {quoted(found)}. "
        "Give a column of numbers, or one with two labels."
    )
