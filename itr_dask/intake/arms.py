"""Decide from the survey what the arms are, and which is the reference."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.intake.profiles import MOST_LEVELS, LevelProfile
from itr_dask.notices import Notice
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.values import labels

MOST_ARMS = 12
CONTROL_LABELS = ("control", "placebo", "0", "no", "false")


def describe_arms(
    column: str, profile: LevelProfile, stored_type: str, reference: str | None
) -> tuple[Arms, list[Notice]]:
    """`stored_type` is pandas' name for the type of the values, as from `infer_dtype`."""
    levels, notices = labels.merge(column, profile.counts)
    found = list(levels)
    if len(found) == 1:
        raise InputError(
            f"The treatment column '{column}' has only one arm, '{found[0]}', in the rows used. "
            "At least two are needed: check --treatment and --where."
        )
    if len(found) > MOST_ARMS:
        many = f"over {MOST_LEVELS:,}" if profile.overflowed else len(found)
        advice = "Group them into fewer, or check --treatment."
        if all(map(labels.is_number, found)):
            advice = "If it is an amount, train with --dose. If not, check --treatment."
        raise InputError(
            f"The treatment column '{column}' has {many} different values; the limit is "
            f"{MOST_ARMS} arms. {advice}"
        )
    found.insert(0, found.pop(_reference_position(found, reference)))
    if stored_type == "boolean":
        return Arms(tuple(found), "boolean"), notices
    if stored_type in ("integer", "floating") and all(map(labels.is_number, found)):
        whole = all(label.lstrip("-").isdigit() for label in found)
        return Arms(tuple(found), "integer" if whole else "number"), notices
    return Arms(tuple(found), "text"), notices


def _reference_position(found: list[str], reference: str | None) -> int:
    if reference is None:
        positions = (labels.find(label, found) for label in CONTROL_LABELS)
        return next((position for position in positions if position is not None), 0)
    position = labels.find(reference, found)
    if position is None:
        raise InputError(
            f"The reference '{reference}' is not an arm. {suggestion(reference, found)}"
        )
    return position


def require_same_arms(column: str, profile: LevelProfile, arms: Arms) -> None:
    found = list(labels.merge(column, profile.counts)[0])
    if unknown := [label for label in found if labels.find(label, arms.labels) is None]:
        raise InputError(
            f"The treatment column '{column}' has {quoted(unknown)}, but the rule knows only "
            f"{quoted(arms.labels)}. Leave the other rows out with --where."
        )
    if absent := [label for label in arms.labels if labels.find(label, found) is None]:
        raise InputError(
            f"No row received {quoted(absent)} in '{column}'. Evaluating a rule needs rows from "
            "every arm: check the data and --where."
        )


def per_arm(amounts: Counter[str], arms: Arms) -> Floats:
    """Amounts by spelling, added up by arm."""
    totals = np.zeros(len(arms.labels))
    for spelling, amount in amounts.items():
        # A label that occurs only in rows without an outcome is no arm.
        if (arm := labels.find(spelling, arms.labels)) is not None:
            totals[arm] += amount
    return totals


def costs_by_arm(given: Mapping[str, float], arms: Arms) -> tuple[float, ...]:
    costs: dict[int, float] = {}
    for label, amount in given.items():
        if (arm := labels.find(label, arms.labels)) is None:
            raise InputError(
                f"--cost names '{label}', which is not an arm. {suggestion(label, arms.labels)}"
            )
        if costs.setdefault(arm, amount) != amount:
            raise InputError(f"--cost names the arm '{label}' twice. Name each once.")
    return tuple(costs.get(arm, 0.0) for arm in range(len(arms.labels)))
