"""A lack-of-fit test for each feature: whether the residuals still follow it.

What both nuisance models miss in a feature biases an effect. On millions of rows that bias outgrows
the standard error while the miss is still too faint for trees on a sample to show.
"""

from itertools import compress

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats
from itr_dask.cohort import ExampleSet
from itr_dask.engine import Examples
from itr_dask.regression import response

BINS = 64
P_VALUE = 1e-5


def misfitted_columns(dataset: ExampleSet, columns: tuple[int, ...]) -> tuple[int, ...]:
    """By χ² = Σ (Σ wr)² / Σ (wr)², over bins of the feature that hold about as many rows each."""
    sample = dataset.sample(dataset.info.effort.spline_rows)
    edges = sample.whole(lambda examples: {each: _edges(examples.x[:, each]) for each in columns})
    rows, sums, squares = dataset.total(lambda examples: _binned_residuals(examples, edges))
    # With a rare outcome, a bin may have no event, and so far too small a variance of its own.
    pooled = rows * squares[0].sum() / rows[0].sum()
    chi_squares = (sums**2 / np.maximum(squares, pooled).clip(np.finfo(float).tiny)).sum(axis=1)
    p_values = stats.chi2.sf(chi_squares, np.count_nonzero(rows, axis=1))
    return tuple(compress(columns, p_values < P_VALUE))


def _edges(values: Floats) -> Floats:
    """Gaps sort last, so many of them get a bin of their own."""
    return np.unique(np.sort(values)[np.arange(1, BINS) * len(values) // BINS])


def _binned_residuals(examples: Examples, edges: dict[int, Floats]) -> Floats:
    """The rows, the sums and the sums of squares, each as features by bins."""
    fitted = 0.0 if examples.offset is None else response(examples.offset, logistic=True)
    residuals = examples.weight * (examples.target - fitted)
    bins = [np.searchsorted(own, examples.x[:, each], "right") for each, own in edges.items()]
    return np.array([[np.bincount(b, residuals**power, BINS) for b in bins] for power in range(3)])
