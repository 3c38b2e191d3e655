"""Regressions whose coefficients are additive functions of the features (Hastie and Tibshirani
1993), and the functions of the dose that they multiply."""

from dataclasses import replace

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import ExampleSet
from itr_dask.methods.auto.assembly import simplified
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.doses.grid import DoseGrid
from itr_dask.regression import SplineSpec, additive_regression, centred

# Polynomials go flat beyond this share of the doses at each end, where they would swing widely.
FLAT_TAIL = 0.005


def fit_varying(rows: ExampleSet, spec: SplineSpec, multipliers: int) -> Decision:
    """The first of the examples' multipliers is 1. Gives an output for each."""
    rows, mean = centred(rows, spec)
    fit, codes = additive_regression(rows, spec), np.eye(multipliers)
    return Decision(tuple(LinearMember(*term) for term in fit.terms(codes)), mean * codes[0])


def outputs(decision: Decision, weights: Floats) -> Decision:
    """With these combinations of its outputs, and without the columns that they do not use."""
    members = (replace(each, weights=each.weights @ weights) for each in decision.members)
    used = tuple(member for member in members if member.weights.any())
    return simplified(Decision(used, decision.intercept @ weights))


def dose_basis(grid: DoseGrid, marginal: Floats, degree: int) -> Floats:
    """Functions by nodes: polynomials, then an indicator for each end that is a point mass. They
    have mean 0, are uncorrelated, and have the spread of an arm's indicator."""
    positions = np.array(grid.positions)
    inner = positions[np.searchsorted(marginal.cumsum(), [FLAT_TAIL, 1 - FLAT_TAIL])]
    line = positions.clip(*inner) if np.ptp(inner) else positions
    ends = [np.arange(len(line)) == node for node in grid.masses if node in (0, len(line) - 1)]
    found = [np.ones(len(line))]
    for function in [*((line - marginal @ line) ** (k + 1) for k in range(degree)), *ends]:
        left = function - (np.array(found) @ (marginal * function)) @ found
        if marginal @ left**2 > 1e-4 * marginal @ function**2:
            found.append(left / np.sqrt(marginal @ left**2))
    return np.array(found[1:]) / 2
