"""A sample of the columns that no model sees. An undeclared design often shows only in those."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import pandas as pd

from itr_dask.arrays import Integers
from itr_dask.engine import Runner, total_of_tasks
from itr_dask.intake.admission import Admission
from itr_dask.intake.roles import nested_columns
from itr_dask.intake.row_sample import RowSample
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.surveying import Surveyed
from itr_dask.problems import InputError
from itr_dask.values import labels
from itr_dask.values.dates import ORDERS, read_dates

MOST_PARTITIONS, MOST_COLUMNS = 16, 200
# Columns of its own: the row's place in the cohort or else -1, and whether it has an outcome.
ROW, OBSERVED = "\0row", "\0observed"


@dataclass(frozen=True)
class SideSample:
    # With the columns that have a role too, and with the rows that lack an outcome.
    rows: RowSample
    # Those that are neither features nor confounders, and have no role but that of an origin.
    names: list[str]

    @staticmethod
    def of(
        runner: Runner,
        columns: StudyColumns,
        found: Surveyed,
        used: Collection[str],
        sizes: Integers,
    ) -> "SideSample":
        """`sizes` holds the rows that each partition gives the cohort."""
        table, origin = columns.table, found.admit.clock.origin
        skipped = {*used, *columns.roles, columns.asked.versus, *nested_columns(table)} - {origin}
        names = [name for name in table.kinds if name not in skipped][:MOST_COLUMNS]
        filled = np.flatnonzero(sizes)
        spread = filled[np.linspace(0, len(filled) - 1, MOST_PARTITIONS).round().astype(int)]
        firsts = np.cumsum(sizes) - sizes

        def sampled(names: list[str], admit: Admission) -> SideSample:
            read = list(dict.fromkeys([*columns.roles, *columns.tested, *names]))
            parts = found.chosen(table.read(read).to_delayed())
            sample = partial(
                _sample, admit, found.admit.missing_outcome == "drop", found.arms.labels
            )
            tasks = [dask.delayed(sample)(parts[i], int(firsts[i])) for i in np.unique(spread)]
            rows = total_of_tasks(runner, tasks)
            dated = {n: _as_dates(rows.frame[n]) for n in names if table.kinds[n] == "text"}
            return SideSample(replace(rows, frame=rows.frame.assign(**dated)), names)

        keeping = found.admit
        if keeping.missing_outcome == "drop":
            keeping = replace(keeping, missing_outcome="adjust")
        # A column or a row that nobody asked for must not stop the job by being unreadable.
        with suppress(InputError):
            return sampled(names, keeping)
        return sampled([], found.admit)


def _sample(
    admit: Admission, drops: bool, arms: tuple[str, ...], frame: pd.DataFrame, first: int
) -> RowSample:
    admitted = admit(frame)
    frame, observed = admitted.frame, admitted.observed
    kept = observed if drops else labels.encode(frame[admit.roles.treatment], arms) >= 0
    place = np.where(kept, first + np.cumsum(kept) - 1, -1)
    return RowSample.of(frame.assign(**{ROW: place, OBSERVED: observed}))


def _as_dates(column: pd.Series) -> pd.Series:
    """Or as it is, unless every value is a date in some order of day and month."""
    for order in ORDERS:
        with suppress(InputError):
            read_dates(column.dropna().head(5), order)
            dates = read_dates(column, order)
            if dates.notna().any() and (dates.isna() == labels.is_blank(column)).all():
                return dates
    return column
