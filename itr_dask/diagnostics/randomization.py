"""What to do about a trial whose arms differ in a column.

To exclude the column silences the check whether or not the bias remains, so that comes last.
"""

import shlex

import numpy as np

from itr_dask.diagnostics.check import Evidence
from itr_dask.diagnostics.columns import Column, all_columns
from itr_dask.diagnostics.exposure import looks_like_exposure
from itr_dask.intake.readings import ArmReading
from itr_dask.notices import Notice, declare

NOT_RANDOMIZED = declare("not-randomized", "grave")
# With fewer rows for each value, many strata would lack an arm.
ROWS_PER_STRATUM = 10


def not_randomized(
    evidence: Evidence, finding: str, chief: Column | None, columns: list[str]
) -> Notice:
    """`chief` is the column that differs most, or None for the order of the rows."""
    how = "give --propensity estimate" if evidence.info.course else "name that in --strata"
    advice = [f"If it changed over time, add a column for each period, and {how}."]
    if chief:
        advice = _advice(evidence, chief)
    advice.append("If whole groups were randomized, give --cluster.")
    if chief and chief.is_used:
        advice.append(
            "Exclude a column only if the treatment changed it: that hides any other cause, and "
            "leaves its bias."
        )
    start = f"The data is declared randomized, but {finding}."
    return Notice(NOT_RANDOMIZED, " ".join([start, *advice]), columns)


def _advice(evidence: Evidence, column: Column) -> list[str]:
    name, advice, options = shlex.quote(column.name), [], evidence.analysis.options
    is_coded = column.kind == "category" or (
        column.kind == "number" and not (column.present % 1).any()
    )
    is_coded &= len(np.unique(column.present)) * ROWS_PER_STRATUM <= len(column.values)
    if looks_like_exposure(evidence, evidence.of(all_columns), column):
        advice.append(f"If that is how long each patient was followed, give --exposure {name}.")
    if evidence.info.course:
        advice.append("If some patients could not get an arm, say so with --forbid.")
    elif is_coded and isinstance(evidence.study.encoder.admit.reading, ArmReading):
        strata = shlex.quote(",".join([*options.strata, column.name]))
        advice.append(
            f"If the trial gave each of its groups a ratio of its own, give --strata {strata}."
        )
    keep = "" if column.is_used else f" --adjust {name}"
    advice.append(f"If it was known before and swayed the arm, give --propensity estimate{keep}.")
    return advice
