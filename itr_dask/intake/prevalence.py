"""The share of cases among the patients that a study of cases and controls is about."""

from dataclasses import replace

import dask
import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.engine import Runner, total_of_tasks
from itr_dask.intake.admission import Admission
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.outcome import OutcomeCoding
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.survey import sampling_weights


def among_eligible(
    runner: Runner, columns: StudyColumns, admit: Admission, coding: OutcomeCoding, share: float
) -> float:
    """`share` is that of the whole population. The eligible may well be at another risk."""
    everyone = replace(admit, conditions=Conditions())

    def weights(frame: pd.DataFrame) -> Floats:
        """Of controls and cases: among the eligible, and among all."""
        sums = []
        for rows in (each(frame).observed_rows for each in (admit, everyone)):
            is_case = coding.encode(rows, admit.roles)[0] > 0
            sums.append(np.bincount(is_case, sampling_weights(rows, admit.roles), 2))
        return np.array(sums, dtype=float)

    parts = columns.table.read([*columns.roles, *columns.tested]).to_delayed()
    tasks = list(map(dask.delayed(weights), parts))
    eligible, whole = total_of_tasks(runner, tasks)
    controls, cases = np.array([1 - share, share]) * eligible / whole
    return float(cases / (controls + cases))
