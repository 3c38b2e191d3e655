"""Carry a spline model from a sample on to all the rows, in a few passes of sums.

All the rows can show effects that the sample could not. So every candidate is tried against what
the model leaves, and the promising ones are judged together with those that it has.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.regression.ridge import newton_step, newton_sums, response
from itr_dask.regression.spline.candidates import Candidates, Rows
from itr_dask.regression.spline.model import ROUNDS, Draft, SplineFit
from itr_dask.regression.spline.prior import Ridge, RidgePrior, leading

MOST_STEPS = 12
# In log-odds. The step after a longer one is not yet negligible, and a step over 1 can overshoot.
SHORT_STEP, LONGEST_STEP = 0.05, 1.0
# Rows by parts of the model.
Multipliers = Callable[[Block], Floats]


@dataclass(frozen=True)
class _Problem:
    multipliers: Multipliers
    logistic: bool

    def sums(self, fit: SplineFit, block: Block) -> Floats:
        sums, factors = np.zeros((fit.basis.width, fit.basis.width + 1)), self.multipliers(block).T
        for rows, matrix in fit.basis.slices(block.x):
            matrix *= factors[:, rows][fit.part].T
            target, weight = block.outcome[rows], block.weight[rows]
            sums += newton_sums(matrix, target, weight, fit.coefficients, self.logistic)
        return sums

    def residuals(
        self, candidates: Candidates, chosen: Integers, coefficients: Floats, block: Block
    ) -> tuple[Floats, Floats]:
        """Every candidate's product with the errors. Then three sums: of the weighted squared
        errors, of the weights' squares, and of the weights."""
        products, errors = np.zeros(len(candidates.part)), np.empty(len(block))
        factors = self.multipliers(block)
        for part in row_slices(len(block), len(candidates.shapes), MATRIX_VALUES):
            # Seven digits are enough to see what is promising, and twice as quick.
            rows = Rows.of(candidates.shapes, block.x[part], factors[part], np.float32)
            margin = coefficients @ candidates.columns(rows, chosen)
            errors[part] = block.outcome[part] - response(margin, self.logistic)
            products += candidates.dot(rows, block.weight[part] * errors[part])
        weight = block.weight
        return products, np.array([weight * errors**2, weight**2, weight]).sum(axis=1)


def refine(cohort: Cohort, draft: Draft, multipliers: Multipliers, logistic: bool) -> SplineFit:
    problem, prior, had = _Problem(multipliers, logistic), copy(draft.prior), draft.chosen
    fit, information = _newton(cohort, problem, draft.smooth)
    products, (errors, squares, weight) = cohort.total(
        partial(problem.residuals, prior.candidates, had, fit.coefficients)
    )
    # Unequal weights carry the information of fewer rows.
    noise = (1.0 if logistic else max(errors / weight, 1e-8)) * squares / weight
    sizes = np.maximum(draft.sizes * information, 1e-6)
    estimates, variances = products / sizes, noise / sizes
    promise = prior.shrinkage_for(estimates, variances)
    promise[had] = np.maximum(prior.shrinkage[had], prior.candidates.unpenalised[had] * 2.0)
    pool = np.union1d(had, leading(promise))
    start = np.zeros(len(pool))
    start[np.isin(pool, had)] = fit.coefficients
    sums = cohort.total(partial(problem.sums, SplineFit.of(prior, pool, 0 * start, start)))
    gram = sums[:, :-1]
    fit = _judge(prior, pool, gram, sums[:, -1] + gram @ start, noise, estimates, variances)
    return _newton(cohort, problem, fit)[0] if logistic else fit


def _judge(
    prior: RidgePrior,
    pool: Integers,
    gram: Floats,
    targets: Floats,
    noise: float,
    estimates: Floats,
    variances: Floats,
) -> SplineFit:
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
    ridge = solve()
    return SplineFit.of(prior, ridge.chosen, ridge.penalties, ridge.coefficients)


def _newton(cohort: Cohort, problem: _Problem, fit: SplineFit) -> tuple[SplineFit, float]:
    """The same columns fitted to all the rows, and the information in the first of them."""
    for _ in range(MOST_STEPS):
        sums = cohort.total(partial(problem.sums, fit))
        step = newton_step(sums, fit.coefficients, fit.penalties)
        length = float(np.abs(step).max()) if problem.logistic else 0.0
        fit = replace(fit, coefficients=fit.coefficients + step / max(length / LONGEST_STEP, 1))
        if length < SHORT_STEP:
            break
    return fit, float(sums[0, 0])
