"""Under an instrument, the rows in the two plain forms that other steps can work with."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.estimand import Compliers, Everyone

COMPLIERS = Compliers()


def as_offered(cohort: Cohort) -> Cohort:
    """A study of the offer itself. Any other cohort stays as it is."""
    return cohort.with_info(estimand=Everyone()) if cohort.info.estimand == COMPLIERS else cohort


def of_compliers(cohort: Cohort, for_learning: bool = False) -> Cohort:
    """A study in which all comply, with the same effects. Any other cohort stays as it is."""
    if cohort.info.estimand != COMPLIERS:
        return cohort
    effect, mass, chance, weight = cohort.total(_sums)
    compliance = chance / weight
    # A weak instrument's own share of compliers may be zero.
    average = effect / max(mass, chance / 2)
    make = partial(_for_learning, cohort.info.hides, compliance) if for_learning else _for_ranking
    rows = cohort.map(partial(make, average))
    mean = rows.total(lambda block: float(block.weight.sum())) / rows.count()
    rows = rows.map(lambda block: block.having(weight=block.weight / mean))
    return rows.with_info(estimand=Everyone()).with_outcome_info(binary=False, has_gaps=False)


def _sums(block: Block) -> Floats:
    effect = COMPLIERS.terms(block, lambda rows: np.diff(rows.outcome_hat))[:, 0]
    columns = effect, COMPLIERS.mass(block), _chance(block), np.ones(len(block))
    return np.asarray(np.array(columns) @ block.weight)


def _chance(block: Block) -> Floats:
    assert block.offer.complier_chance is not None
    return block.offer.complier_chance


def _for_ranking(average: float, block: Block) -> Block:
    return COMPLIERS.as_everyone(block, average)


def _for_learning(hides: bool, compliance: float, average: float, block: Block) -> Block:
    """The guess is the ratio of the two models. Where few comply, it tends to the average effect:
    the rows cannot correct it there, and those models have seen the rows that test the rule."""
    chance, offered = _chance(block), np.diff(block.outcome_hat)[:, 0]
    guess = average + (offered - average * chance) * chance**3 / (chance**4 + (compliance / 2) ** 4)
    rows = COMPLIERS.as_everyone(block, guess)
    # By precision, unless the rule must average over the compliers that look alike to it.
    return rows if hides else rows.having(weight=rows.weight * chance * block.propensity.prod(1))
