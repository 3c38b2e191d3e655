"""Is the outcome a count over a time that differs between the arms?"""

import shlex
from collections.abc import Iterator

import numpy as np
from scipy import stats

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import (
    AMOUNT_NAME,
    CHECK_DESIGN,
    TIME_NAME,
    Column,
    Columns,
    all_columns,
)
from itr_dask.notices import Notice
from itr_dask.values.labels import words_of

FALSE_ALARM = 0.001
# Larger whole numbers are mostly measurements.
LARGEST_MEAN_COUNT = 100


@check(640, only="arm")
def check_exposure(evidence: Evidence) -> Iterator[Notice]:
    found = evidence.of(all_columns)
    for column in found.columns:
        if column.is_used or not looks_like_exposure(evidence, found, column):
            continue
        rows = ~np.isnan(column.values)
        by_arm = [
            column.values[rows & (found.block.arm == a)] for a in np.unique(found.block.arm[rows])
        ]
        if len(by_arm) > 1 and stats.kruskal(*by_arm).pvalue < FALSE_ALARM:
            message = (
                f"'{evidence.roles.outcome}' grows with '{column.name}', which differs between the "
                "arms. If that is how long each patient was followed, an arm can look better just "
                f"by ending sooner: for rates, give --exposure {shlex.quote(column.name)}."
            )
            yield Notice(CHECK_DESIGN, message, [column.name])


def looks_like_exposure(evidence: Evidence, found: Columns, column: Column) -> bool:
    """It is positive, and the outcome is a count that grows about in step with it."""
    roles, block = evidence.roles, found.block
    rows = (block.response > 0) & ~np.isnan(column.values)
    if roles.status or roles.exposure or column.kind != "number" or rows.sum() < 30:
        return False
    time, count = column.values[rows], (block.y * evidence.info.outcome.unit)[rows].round(6)
    if time.min() < 0 or count.min() < 0 or np.mean(time == 0) > 0.05 or column.flag is not None:
        return False
    # Some of those who were followed briefly must have next to none.
    if np.mean(count <= 0.15 * count.mean()) < 0.05 or np.mean(time <= 0.5 * time.mean()) < 0.05:
        return False
    if count.mean() > LARGEST_MEAN_COUNT and not AMOUNT_NAME.search(words_of(roles.outcome)):
        return False
    short = time < np.mean(time)
    if not (short.any() and count[short].any() and count[~short].any()):
        return False
    rates = [count[half].sum() / max(time[half].sum(), 1e-300) for half in (short, ~short)]
    grows = count[~short].mean() > 1.2 * count[short].mean()
    in_step = not (count % 1).any() and 0.75 < rates[0] / rates[1] < 1.33
    return bool(grows and (in_step or column.is_named(TIME_NAME)))
