"""Regression from sums over partitions: least squares, ridge, and the additive model.

Prices in chi-squares are near what the best of many chance fits would gain. They, and the limits on
columns and steps, were set on the general and rough suites of `benchmarks.accuracy`.
"""

from itr_dask.regression.additive import (
    AdditiveFit,
    additive_regression,
    centred,
    pooled_features,
    shapes_for,
)
from itr_dask.regression.least_squares import CrossProducts
from itr_dask.regression.levels import LevelEffects, fit_levels
from itr_dask.regression.ridge import fit_ridge, response
from itr_dask.regression.single_index import Index, fit_single_index
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.shapes import HIGHEST_ORDER
