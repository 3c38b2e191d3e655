"""Carry a spline model from a sample on to all the rows, in a few passes of sums.

All the rows can show effects that the sample could not. So every candidate is tried against what
the model leaves, and the promising ones are judged together with those that it has.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, row_slices
from itr_dask.cohort import ExampleSet
from itr_dask.engine import Examples
from itr_dask.policy.terms.basis import Evaluator
from itr_dask.regression.ridge import newton_step, newton_sums, response
from itr_dask.regression.spline.candidates import Candidates, Evaluated
from itr_dask.regression.spline.model import ROUNDS, Draft, SplineFit
from itr_dask.regression.spline.prior import Ridge, RidgePrior

MOST_STEPS = 12
# The least shrinkage factor of a new column. On wide claims data, more only cost time.
PROMISING = 0.1
# In log-odds. A step that moves the rows by less than the first, as a root mean square, is the last
# that matters. One that moves a coefficient by more than the second can overshoot.
SHORT_STEP, LONGEST_STEP = 0.15, 1.0


def margins(fit: SplineFit, examples: Examples) -> Floats:
    by_part = fit.basis.predict(examples.x, fit.weights(examples.factors.shape[1]), np.float32)
    return np.asarray(examples.start + (by_part * examples.factors).sum(axis=1))


def _sums(fit: SplineFit, logistic: bool, examples: Examples) -> Floats:
    sums = np.zeros((fit.basis.width, fit.basis.width + 1))
    factors, offset = examples.factors.T.astype(np.float32, "C"), examples.start
    for rows in row_slices(len(examples), fit.basis.width, MATRIX_VALUES):
        matrix = fit.basis.matrix(examples.x[rows], np.float32)
        for column, part in zip(matrix.T, fit.part, strict=True):
            column *= factors[part, rows]
        margin = offset[rows] + matrix @ fit.coefficients.astype(np.float32)
        sums += newton_sums(matrix, examples.target[rows], examples.weight[rows], margin, logistic)
    return sums


def _residuals(
    candidates: Candidates,
    chosen: Integers,
    coefficients: Floats,
    logistic: bool,
    examples: Examples,
) -> tuple[Floats, Floats]:
    """Every candidate's product with the errors. Then four sums: of the weighted squared errors,
    of the weights' squares, of the weights, and of the information in the first column."""
    products, fitted = np.zeros(len(candidates.part)), np.empty(len(examples))
    factors, offset, weight = examples.factors, examples.start, examples.weight
    evaluate = Evaluator(candidates.shapes)
    for part in row_slices(len(examples), len(candidates.shapes), 2 * MATRIX_VALUES):
        rows = Evaluated.of(evaluate, examples.x[part], factors[part])
        margin = offset[part] + coefficients.astype(np.float32) @ candidates.columns(rows, chosen)
        fitted[part] = response(margin, logistic)
        products += candidates.dot(rows, weight[part] * (examples.target[part] - fitted[part]))
    information = factors[:, 0] ** 2 * (fitted * (1 - fitted) if logistic else 1)
    per_row = [(examples.target - fitted) ** 2, weight, np.ones(len(weight)), information]
    return products, np.array(per_row) @ weight


def refine(dataset: ExampleSet, draft: Draft) -> Draft:
    """The draft's coefficients must be about right, as from a sample."""
    prior = draft.prior.carried_to(dataset.count(), draft.prior.candidates)
    had, logistic, fit = draft.chosen, prior.logistic, draft.smooth
    products, (errors, squares, weight, information) = dataset.total(
        partial(_residuals, prior.candidates, had, fit.coefficients, logistic)
    )
    # Unequal weights carry the information of fewer rows.
    noise = (1.0 if logistic else max(errors / weight, 1e-8)) * squares / weight
    sizes = np.maximum(draft.sizes * information, 1e-6)
    estimates, variances = products / sizes, noise / sizes
    promise = prior.shrinkage_for(estimates, variances)
    promise *= promise > PROMISING
    promise[had] = np.maximum(prior.shrinkage[had], prior.candidates.unpenalised[had] * 2.0)
    pool = np.union1d(had, prior.leading(promise))
    start = np.zeros(len(pool))
    start[np.isin(pool, had)] = fit.coefficients
    sums = dataset.total(partial(_sums, SplineFit.of(prior, pool, 0 * start, start), logistic))
    gram = sums[:, :-1]
    ridge = _judge(prior, pool, gram, sums[:, -1] + gram @ start, noise, estimates, variances)
    fit = SplineFit.of(prior, ridge.chosen, ridge.penalties, ridge.coefficients)
    step = -start
    step[np.isin(pool, ridge.chosen)] += ridge.coefficients
    if logistic and not _is_short(step, gram):
        fit = newton(dataset, fit, logistic)
    return Draft(fit, prior, ridge.chosen, draft.sizes)


def _judge(
    prior: RidgePrior,
    pool: Integers,
    gram: Floats,
    targets: Floats,
    noise: float,
    estimates: Floats,
    variances: Floats,
) -> Ridge:
    """As `fit_spline` alternates, but from the pool's cross-products alone. Candidates outside the
    pool keep the estimates given, which still say how rare real effects are."""
    in_pool = np.isin(np.arange(len(estimates)), pool)
    sizes = np.maximum(np.diag(gram), 1e-6)

    def solve() -> Ridge:
        chosen, penalties = prior.columns(noise, in_pool)
        own = np.searchsorted(pool, chosen)
        return Ridge(chosen, penalties, gram[np.ix_(own, own)], targets[own])

    for _ in range(ROUNDS):
        ridge = solve()
        explained = gram[:, np.isin(pool, ridge.chosen)] @ ridge.coefficients
        estimates[pool], variances[pool] = (targets - explained) / sizes, noise / sizes
        prior.update(estimates, variances, ridge, noise)
    return solve()


def newton(dataset: ExampleSet, fit: SplineFit, logistic: bool) -> SplineFit:
    """The same columns fitted to all the rows."""
    for _ in range(MOST_STEPS):
        sums = dataset.total(partial(_sums, fit, logistic))
        step = newton_step(sums, fit.coefficients, fit.penalties)
        length = float(np.abs(step).max()) if logistic else 0.0
        fit = replace(fit, coefficients=fit.coefficients + step / max(length / LONGEST_STEP, 1))
        if not logistic or _is_short(step, sums[:, :-1]):
            break
    return fit


def _is_short(step: Floats, hessian: Floats) -> bool:
    moved = step @ hessian @ step / hessian[0, 0]
    return bool(moved < SHORT_STEP**2 and np.abs(step).max() < LONGEST_STEP)
