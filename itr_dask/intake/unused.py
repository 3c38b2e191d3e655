"""Columns that --features left out, and that go with both the treatment and the outcome."""

from collections.abc import Sequence
from contextlib import suppress

import dask
import numpy as np
import pandas as pd
from scipy import stats

from itr_dask.engine import Runner, total_of_tasks
from itr_dask.intake.admission import Admission
from itr_dask.intake.partial_ranks import (
    MOST_COLUMNS,
    indicators,
    known_columns,
    orthonormal,
    rank_columns,
)
from itr_dask.intake.roles import Roles
from itr_dask.intake.row_sample import RowSample
from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted
from itr_dask.tables import Table

MOST_PARTITIONS = 4
# For all the columns together, in each of the two tests.
FALSE_ALARM = 0.01


def check_unused(
    runner: Runner,
    table: Table,
    admit: Admission,
    read: Sequence[str],
    used: Sequence[str],
    unused: Sequence[str],
) -> list[Notice]:
    """`used` are the features and the confounders, among the columns that are `read`."""
    unused, found = unused[:MOST_COLUMNS], []

    def sample(frame: pd.DataFrame) -> RowSample:
        return RowSample.of(admit(frame).observed_rows)

    # A column that nobody asked for must not stop the job by being unreadable.
    with suppress(InputError):
        parts = table.read([*read, *unused]).to_delayed()
        spread = np.unique(np.linspace(0, len(parts) - 1, MOST_PARTITIONS).round().astype(int))
        tasks = [dask.delayed(sample)(parts[index]) for index in spread]
        rows = total_of_tasks(runner, tasks)
        found = _going_with_both(rows, admit.roles, used, unused) if len(rows.frame) else []
    message = (
        f"Not adjusted for, though they go with both the treatment and the outcome: "
        f"{quoted(found, 8)}. If any was known before treatment, the estimates are confounded. "
        "Name those in --adjust, which hides them from the rule, or give --adjust rest and "
        "--exclude the others."
    )
    return [Notice("unused-confounder", message, found)] if found else []


def _going_with_both(
    sample: RowSample, roles: Roles, used: Sequence[str], unused: Sequence[str]
) -> list[str]:
    """By partial correlations of ranks, given what is used. The strongest first."""
    rows, known = len(sample.frame), known_columns(sample, used)
    arms = indicators(sample.values(roles.treatment))
    outcomes = [rank_columns(sample, name) for name in filter(None, [roles.outcome, roles.status])]
    tests = []
    for given, target in ((known, arms), (np.hstack([known, arms]), np.hstack(outcomes))):
        basis = orthonormal(given)
        tests.append((basis, orthonormal(target, basis)))
    strengths = {}
    for name in unused:
        columns, p_values, shares = rank_columns(sample, name), [], []
        for basis, target in tests:
            own = orthonormal(columns, basis)
            shares.append(float(((own.T @ target) ** 2).sum()))
            freedom = max(own.shape[1] * target.shape[1], 1)
            p_values.append(stats.chi2.sf((rows - basis.shape[1]) * shares[-1], freedom))
        if max(p_values) < FALSE_ALARM / len(unused):
            strengths[name] = shares[0] * shares[1]
    return sorted(strengths, key=strengths.__getitem__, reverse=True)
