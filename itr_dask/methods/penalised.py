"""What the least-squares comparison methods share."""

from functools import partial

from pydantic import Field

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.methods.method import Parameters
from itr_dask.policy.terms.design import Design
from itr_dask.regression import CrossProducts

# Outcome and features are in standard deviations, so these suit any cohort.
PENALTIES = [1.0, 0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.003, 0.001]


class LassoParameters(Parameters):
    penalty: float = Field(0.02, ge=0)


def sums_by_arm(cohort: Cohort, design: Design) -> tuple[CrossProducts, ...]:
    return cohort.total(partial(_sums_by_arm, design, cohort.info.groups))


def _sums_by_arm(design: Design, arms: int, block: Block) -> tuple[CrossProducts, ...]:
    parts = (block[block.arm == arm] for arm in range(arms))
    return tuple(CrossProducts.of(design, b.x, b.y[:, None], b.weight) for b in parts)


def solve(sums: CrossProducts, penalties: list[float]) -> list[Floats]:
    """The lasso for each penalty; at zero, plain least squares."""
    positive = [penalty for penalty in penalties if penalty]
    fits = dict(zip(positive, sums.lasso(positive), strict=True)) if positive else {}
    return [fits[penalty] if penalty else sums.least_squares() for penalty in penalties]
