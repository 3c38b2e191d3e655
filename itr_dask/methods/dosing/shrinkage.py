"""Keep a dosing rule near practice, unless held-out rows bear its dose-response out.

A response that was fitted to noise still has a best dose, mostly at an end of the range. So a dose
pays λ · (position - usual position)², with

  λ = (CONVINCING / z)⁴ · sd(response) / var(position)

Both spreads are over the doses that such patients get. z is the score test of whether the part of a
fitted response that turns on the dose predicts the outcomes of rows that it did not see.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold, folds_of
from itr_dask.methods.dosing.r_learner import Response, fit_responses
from itr_dask.policy.doses.density import DoseChances, DoseDensity
from itr_dask.policy.doses.rule import shifted

# At about this z, a parabola's best dose moves half-way to the usual one. Titrated doses reach 3.5
# (benchmarks/warfarin.py), and a weak true response on 1,000 rows 10 (benchmarks/doses.py).
CONVINCING = 5.0


def fit_shrunk(cohort: Cohort, density: DoseDensity, folds: list[Fold]) -> list[Response]:
    """To all the rows, and then without each fold."""
    tests = folds or folds_of(2)
    fitted = fit_responses(cohort, density, [None, *tests])
    sample = cohort.observed(weighted=True).sample()
    return sample.whole(partial(_shrunk, density, tests, fitted))[: 1 + len(folds)]


def _shrunk(
    density: DoseDensity, folds: list[Fold], fitted: list[Response], block: Block
) -> list[Response]:
    held_out = [block[fold.holds(block)] for fold in folds]
    terms = np.concatenate(list(map(partial(_score_terms, density), fitted[1:], held_out)))
    units = np.unique(np.concatenate([rows.unit for rows in held_out]), return_inverse=True)[1]
    z = terms.sum() / (np.linalg.norm(np.bincount(units, terms)) + 1e-12)
    doubt, some = (CONVINCING / max(z, 0.1)) ** 4, block[:: len(block) // 2_000 + 1]
    chances = some.dose.chances(density)
    per_size = doubt / (_variance(chances, chances.departures) + 1e-9)

    def pulled(each: Response) -> Response:
        values = each.surface.values(some.x, shifted(each.surface.shifts, density.grid, some.x))
        pull = per_size * (np.sqrt(_variance(chances, values)) + 1e-6)
        return replace(each, surface=replace(each.surface, pull=float(pull)))

    return list(map(pulled, fitted))


def _score_terms(density: DoseDensity, fitted: Response, block: Block) -> Floats:
    chances = block.dose.chances(density)
    curves = fitted.predict(block.x, chances)
    usual = (chances.conditional * curves).sum(axis=1)
    own = density.grid.at(block.dose.taken[:, None], curves)[:, 0]
    return np.asarray(block.weight * (own - usual) * (block.y - usual))


def _variance(chances: DoseChances, tables: Floats) -> float:
    centred = tables - (chances.conditional * tables).sum(axis=1, keepdims=True)
    return float((chances.conditional * centred**2).sum(axis=1).mean())
