"""Regression from sums over partitions: least squares, ridge and, in `spline`, the spline model."""

from itr_dask.regression.design import Design, Term
from itr_dask.regression.least_squares import CrossProducts
from itr_dask.regression.ridge import fit_ridge, response
from itr_dask.regression.spline.basis import Basis, Shape
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.fitting import shapes_for, spline_regression
from itr_dask.regression.spline.model import SplineFit
