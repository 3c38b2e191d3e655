"""The forms of --propensity, and the known propensities that they give."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.values import labels
from itr_dask.values.numbers import numbers

COLUMN = "column:"
# Admits rounded figures such as 0.33, 0.33, 0.33.
SUM_TOLERANCE = 0.011
# Stands for the propensity of the one arm that was not named: what the others leave.
REST = 0.0
# Stands for a chance of zero, which only a forbidden arm may have. Nothing is divided by it.
NEVER = 1e-6


@dataclass(frozen=True)
class Propensity:
    kind: Literal["estimate", "randomized", "received", "per-arm"]
    # For "received": the column with the propensity of the arm that each row received.
    column: str = ""
    # For "per-arm": each arm's chance, or the column that holds it.
    by_arm: Mapping[str, float | str] = field(default_factory=dict)

    @staticmethod
    def parse(text: str) -> "Propensity":
        text = text.strip()
        if text == "estimate":
            return Propensity("estimate")
        if text in ("randomized", "randomised"):
            return Propensity("randomized")
        if text.startswith(COLUMN):
            return Propensity("received", column=text.removeprefix(COLUMN))
        # An arm's label may itself hold commas or equals signs.
        entry = rf"\s*(.+?)\s*=\s*(?:{COLUMN}([^,]+)|([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*)(?:,|$)"
        entries = list(re.finditer(entry, text))
        if not text or "".join(match[0] for match in entries) != text:
            raise InputError(
                f"Cannot read --propensity '{text}'. Use estimate, randomized, A=0.7,B=0.3, "
                "column:NAME or A=column:PA,B=column:PB."
            )
        if len({labels.key(match[1]) for match in entries}) < len(entries):
            raise InputError(f"--propensity '{text}' names an arm twice. Name each once.")
        by_arm = {match[1]: match[2] or float(match[3]) for match in entries}
        for arm, propensity in by_arm.items():
            if isinstance(propensity, float):
                _check_range(np.array([propensity]), f"The propensity given for arm '{arm}'")
        return Propensity("per-arm", by_arm=by_arm)

    @property
    def columns(self) -> list[str]:
        named = [source for source in self.by_arm.values() if isinstance(source, str)]
        return [self.column] if self.kind == "received" else named

    @property
    def constant(self) -> bool:
        """Whether the user declares that every row had the same chances."""
        return self.kind != "estimate" and not self.columns

    def for_arms(self, arms: tuple[str, ...], shares: Floats) -> "Propensity":
        """With one entry per arm, in the order of `arms`. `shares` are the observed ones."""
        if self.kind == "randomized":
            return replace(self, by_arm=dict(zip(arms, shares.tolist(), strict=True)))
        if self.kind != "per-arm":
            return self
        for arm in self.by_arm:
            if labels.find(arm, arms) is None:
                raise InputError(
                    f"--propensity names the arm '{arm}', which is not in the data. "
                    + suggestion(arm, arms)
                )
        given = {labels.key(arm): source for arm, source in self.by_arm.items()}
        absent = [arm for arm in arms if labels.key(arm) not in given]
        if self.columns and len(absent) == 1:
            given[labels.key(absent[0])] = REST
        elif absent:
            raise InputError(f"--propensity has no chance for arm {quoted(absent)}. Add it.")
        resolved = replace(self, by_arm={arm: given[labels.key(arm)] for arm in arms})
        if self.constant:
            _check_sums(np.array([list(resolved.by_arm.values())], dtype=float))
        return resolved

    def propensities(self, frame: pd.DataFrame, arm: Integers, arms: int, allowed: Mask) -> Floats:
        """Rows by arms; no columns if the propensities are still to be estimated."""
        if self.kind == "estimate":
            return np.empty((len(frame), 0))
        allowed = allowed if allowed.shape[1] else np.ones((len(frame), arms), dtype=bool)
        got = arm[:, None] == np.arange(arms)
        # The arms that may have a chance of zero, and those that may have one of one.
        never = ~allowed & ~got
        always = got & (never.sum(axis=1) == arms - 1)[:, None]
        if self.kind == "received":
            # Only the propensity of the arm received is ever divided by; the rest is split evenly.
            received = _read(frame[self.column], False, always.any(axis=1))[:, None]
            return np.where(got, received, (1 - received) / (arms - 1))
        propensities = np.empty((len(frame), arms))
        for index, source in enumerate(self.by_arm.values()):
            ends = never[:, index], always[:, index]
            propensities[:, index] = (
                _read(frame[source], *ends) if isinstance(source, str) else source
            )
        if REST in (sources := list(self.by_arm.values())):
            index = sources.index(REST)
            left = 1 - propensities.sum(axis=1)
            left[never[:, index] & (np.abs(left) < SUM_TOLERANCE)] = NEVER
            _check_range(left, "The propensity left for the arm not named")
            propensities[:, index] = left
        _check_sums(propensities)
        return propensities


def _read(column: pd.Series, may_be_zero: Mask | bool, may_be_one: Mask) -> Floats:
    values = numbers(column).astype(np.float64)
    values[may_be_zero & (values == 0)], values[may_be_one & (values == 1)] = NEVER, 1 - NEVER
    _check_range(values, f"The propensity in column '{column.name}'")
    return values


def _check_range(values: Floats, subject: str) -> None:
    wrong = values[~((values > 0) & (values < 1))]
    if len(wrong):
        found = "missing" if np.isnan(wrong[0]) else f"{wrong[0]:g}"
        raise InputError(
            f"{subject} is {found}; it must lie strictly between 0 and 1. Give chances, not "
            "percentages. Leave out the rows that could not receive an arm, or --forbid it to them."
        )


def _check_sums(propensities: Floats) -> None:
    sums = propensities.sum(axis=1)
    wrong = sums[np.abs(sums - 1) > SUM_TOLERANCE]
    if len(wrong):
        raise InputError(
            f"The propensities of the arms add up to {wrong[0]:g}, not 1. If the study had more "
            "arms, give the chances among the arms that are in the data."
        )
