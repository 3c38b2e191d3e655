"""The outcome as g(x) + h(dose - f(x)): all patients share a curve, but need more or less.

It is the shape-invariant model of Lawton, Sylvestre and Maggio (1972). A peak, a plateau or a
threshold that moves takes many functions of the dose to describe, but only one f. The fit
alternates between a P-spline for h, and a Gauss-Newton step for g and f. Where benefit and harm
set in at doses of their own, a second such curve is added, as in projection pursuit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from scipy import ndimage

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Dataset, Setting
from itr_dask.engine import Examples
from itr_dask.methods.auto.assembly import simplified
from itr_dask.methods.dosing.smoother import Smoothed, Smoother
from itr_dask.methods.dosing.varying import fit_varying, outputs
from itr_dask.policy import Decision
from itr_dask.policy.doses.density import DoseDensity
from itr_dask.policy.doses.grid import hats
from itr_dask.policy.doses.rule import Shift
from itr_dask.regression import SplineSpec

MOST_ROUNDS = 4
# Of a step, and then of all of f. The sharper the curve, the more its size matters.
STEP_LENGTHS, STRETCHES = (0, 0.5, 1.0, 1.6), (0.7, 0.85, 1.15)
# Standard deviations of f to start from, in positions.
FIRST_SPREADS = (0.02, 0.04, 0.06, 0.08, 0.11, 0.14, 0.17, 0.21, 0.26, 0.33)
# A round is the last if it removes less than this share of the squared error.
SLIGHT_GAIN = 0.003
KNOTS, LAST_KNOTS = (31, 61, 121), 121
# The error of f, in standard errors of a shift that all patients share; and at most, in positions.
DOUBT, MOST_DOUBT = 9.0, 0.03
# As a chi-square: what a second shifted curve must gain from the start. The two are then refitted
# in turn.
SECOND_SHIFT, BACKFITS, COARSE_KNOTS = 40.0, 2, 12
# Until patients are shifted, the fixed functions repeat the curve, which should get it all.
FIXED_RIDGE = 0.02


@dataclass(frozen=True)
class _Centre:
    """f, and its value for each row."""

    model: Decision
    values: Floats

    def times(self, factor: float) -> "_Centre":
        return _Centre(simplified(self.model.scaled(factor)), self.values * factor)

    def toward(self, other: "_Centre", share: float) -> "_Centre":
        model = simplified(self.model.scaled(1 - share) + other.model.scaled(share))
        return _Centre(model, self.values + share * (other.values - self.values))


@dataclass(frozen=True)
class _Trial:
    centre: _Centre
    offsets: Floats
    curve: Floats
    # For each row, the outcome less all that depends on the dose.
    left: Floats
    error: float

    def slopes(self, positions: Floats) -> Floats:
        """`positions` has one row, or one for each row."""
        at, slopes = positions - self.centre.values[:, None], np.gradient(self.curve, self.offsets)
        return np.asarray(np.interp(at, self.offsets, slopes))


@dataclass(frozen=True)
class _Rows:
    examples: Examples
    # Of the doses received, and of the nodes; and each row's chance of each node.
    positions: Floats
    nodes: Floats
    chances: Floats
    # The functions of the dose itself, which no patient shifts.
    fixed: Floats
    baseline: Floats
    knots: int = KNOTS[0]

    def less(self, other: _Trial) -> "_Rows":
        """With another shifted curve taken off the outcome. What that curve holds of this one is
        freed by coarse functions of its offset."""
        offsets = self.positions - other.centre.values
        left = self.examples.target - np.interp(offsets, other.offsets, other.curve)
        coarse = hats(offsets, np.linspace(offsets.min(), offsets.max() + 1e-6, COARSE_KNOTS))
        fixed = np.hstack([self.fixed, COARSE_KNOTS * (coarse - coarse.mean(axis=0))])
        return replace(self, examples=self.examples.having(target=left - left.mean()), fixed=fixed)

    def slope(self, trial: _Trial) -> Floats:
        """Of the curve at each row. Centred, so that an error in g does not pass for a shift."""
        expected = np.einsum("ij,ij->i", self.chances, trial.slopes(self.nodes))
        return np.asarray(trial.slopes(self.positions[:, None])[:, 0] - expected)

    def tried(
        self, centre: _Centre, fit: Callable[[Smoother], Smoothed] = Smoother.smooth
    ) -> _Trial:
        count = self.knots
        offsets, target = self.positions - centre.values, self.examples.target
        knots = np.linspace(offsets.min(), offsets.max() + 1e-6, count)
        columns = np.column_stack([hats(offsets, knots), self.fixed, self.baseline])
        ridge = np.r_[np.full(self.fixed.shape[1], FIXED_RIDGE), 0]
        found = fit(Smoother.of(count, columns, target, self.examples.weight, ridge))
        left = target - columns[:, :-1] @ found.coefficients[:-1]
        return _Trial(centre, knots, found.coefficients[:count], left, found.error)


def fit_shifts(
    info: Setting, density: DoseDensity, basis: Floats, spec: SplineSpec, block: Block
) -> tuple[Shift, ...]:
    """For rows in memory. Each curve has mean 0, and the spread of the other functions."""
    grid, spec, doses = density.grid, replace(spec, logistic=False), block.dose.taken
    fixed, chances = grid.weights(doses) @ basis.T, block.dose.chances(density).conditional
    positions, nodes = grid.position(doses), np.array(grid.positions)
    centred = block.examples(block.y - block.y.mean())
    rows = _Rows(centred, positions, nodes, chances, fixed, np.zeros(len(block)))

    def started(other: _Trial | None) -> tuple[_Rows, _Trial, float]:
        """Also what the shift gains, as a chi-square."""
        own = rows.less(other) if other else rows
        baseline, index = _leading_index(info, spec, own.examples, fixed - chances @ basis.T)
        own, spreads = replace(own, baseline=baseline), np.outer([1, -1], FIRST_SPREADS).ravel()
        trials = [own.tried(index.times(spread)) for spread in (0, *spreads)]
        return own, _best(trials), len(block) * np.log(trials[0].error / _best(trials).error)

    first = _converged(info, spec, *started(None)[:2])
    others, start, gain = started(first[1])
    if gain < SECOND_SHIFT:
        return (_finished(*first),)
    second = _converged(info, spec, others, start)
    for _ in range(BACKFITS):
        first = _refitted(info, spec, rows, first, second[1])
        second = _refitted(info, spec, rows, second, first[1])
    return _finished(*first), _finished(*second)


def _refitted(
    info: Setting, spec: SplineSpec, rows: _Rows, fit: tuple[_Rows, _Trial], other: _Trial
) -> tuple[_Rows, _Trial]:
    return _converged(info, spec, replace(rows.less(other), baseline=fit[0].baseline), fit[1])


def _converged(info: Setting, spec: SplineSpec, rows: _Rows, trial: _Trial) -> tuple[_Rows, _Trial]:
    for knots in KNOTS:
        rows = replace(rows, knots=knots)
        finer = rows.tried(trial.centre)
        # A curve that more knots do not improve is smooth, and f is as good as it gets.
        if knots > KNOTS[0] and finer.error > (1 - SLIGHT_GAIN) * trial.error:
            break
        rows, trial = _alternated(info, spec, rows, finer)
    return rows, trial


def _alternated(
    info: Setting, spec: SplineSpec, rows: _Rows, trial: _Trial
) -> tuple[_Rows, _Trial]:
    for _ in range(MOST_ROUNDS):
        baseline, goal = _gauss_newton(info, spec, rows.examples, trial, rows.slope(trial))
        rows, before = replace(rows, baseline=baseline), trial.error
        trial = _best([rows.tried(trial.centre.toward(goal, n)) for n in STEP_LENGTHS])
        trial = _best([trial, *(rows.tried(trial.centre.times(n)) for n in STRETCHES)])
        if trial.error > (1 - SLIGHT_GAIN) * before:
            break
    return rows, trial


def _finished(rows: _Rows, trial: _Trial) -> Shift:
    # A new patient's f is less sure than these rows', so a rule should keep clear of a cliff.
    information = float(np.sum(rows.slope(trial) ** 2)) + 1e-9
    doubt = min(DOUBT * sqrt(trial.error / len(rows.examples) / information), MOST_DOUBT)
    trial = replace(rows, knots=LAST_KNOTS).tried(trial.centre, Smoother.with_corners)
    width = doubt / (trial.offsets[1] - trial.offsets[0])
    trial = replace(trial, curve=ndimage.gaussian_filter1d(trial.curve, width, mode="nearest"))
    values = np.interp(rows.positions - trial.centre.values, trial.offsets, trial.curve)
    curve = (trial.curve - values.mean()) / (2 * values.std() or 1)
    return Shift(trial.centre.model, trial.offsets, curve)


def _leading_index(
    info: Setting, spec: SplineSpec, examples: Examples, centred: Floats
) -> tuple[Floats, _Centre]:
    """g for each row, and a start for f: the first principal component of the coefficients that
    the fixed functions get. From no shift at all, a step can land on a false fit."""
    working = examples.having(multipliers=np.column_stack([np.ones(len(examples)), centred]))
    fit = fit_varying(Dataset.of(working, info), spec, 1 + centred.shape[1])
    values = fit.predict(examples.x)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(values[:, 1:].T)))
    weights = np.r_[0, directions[:, -1]] / np.sqrt(max(variances[-1], 1e-6))
    return values[:, 0], _Centre(outputs(fit, weights[:, None]), values @ weights)


def _gauss_newton(
    info: Setting, spec: SplineSpec, examples: Examples, trial: _Trial, slope: Floats
) -> tuple[Floats, _Centre]:
    """g for each row, and f, as if the curve were straight around each row."""
    scale = 2 * float(slope.std()) or 1.0
    working = examples.having(
        target=trial.left - slope * trial.centre.values,
        multipliers=np.column_stack([np.ones(len(examples)), -slope / scale]),
    )
    fit = fit_varying(Dataset.of(working, info), spec, 2)
    baseline, centres = fit.predict(examples.x).T
    return baseline, _Centre(outputs(fit, np.array([[0], [1 / scale]])), centres / scale)


def _best(trials: list[_Trial]) -> _Trial:
    return min(trials, key=lambda each: each.error)
