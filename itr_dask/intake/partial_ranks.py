"""Linear adjustment for columns of a sample, by their ranks and commonest levels."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats
from itr_dask.intake.row_sample import RowSample

MOST_COLUMNS, MOST_LEVELS, ROWS_PER_COLUMN = 400, 10, 5


def known_columns(sample: RowSample, names: Sequence[str]) -> Floats:
    rows = len(sample.frame)
    known = np.column_stack([np.ones(rows), *(rank_columns(sample, name) for name in names)])
    return known[:, : min(rows // ROWS_PER_COLUMN + 1, MOST_COLUMNS)]


def beyond_columns(sample: RowSample, names: Sequence[str], targets: Floats) -> Floats:
    basis = orthonormal(known_columns(sample, names))
    return np.asarray(targets - basis @ (basis.T @ targets))


def rank_columns(sample: RowSample, name: str) -> Floats:
    values = sample.values(name)
    if sample.is_text(name):
        return indicators(np.nan_to_num(values, nan=-1))
    ranks = np.nan_to_num(stats.rankdata(values, nan_policy="omit")) / len(values)
    return np.column_stack([ranks, np.isnan(values)])


def indicators(codes: Floats) -> Floats:
    levels, counts = np.unique(codes, return_counts=True)
    frequent = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    return np.asarray(1.0 * (codes[:, None] == levels[frequent[counts[frequent] >= MOST_LEVELS]]))


def orthonormal(columns: Floats, beyond: Floats | None = None) -> Floats:
    """A basis for what the columns hold beyond another basis."""
    left = columns if beyond is None else columns - beyond @ (beyond.T @ columns)
    sizes, directions = np.linalg.eigh(left.T @ left)
    kept = sizes > 1e-9 * len(columns)
    return np.asarray(left @ directions[:, kept] / np.sqrt(sizes[kept]))
