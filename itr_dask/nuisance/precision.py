"""Weights of one over the variance, for learning a rule from a doubly robust outcome.

The later stages' weights and model errors make that outcome far noisier for some patients than for
others, who would drown the rest. Weights that go by the rule's own features leave each patient's
CATE as it is. They come from an additive model of the logarithm of the residuals' size, and only
ever lower a row below the typical one. See `benchmarks.regimes` for what they gain.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.nuisance.stack import fit_by_codes
from itr_dask.policy import Decision, LinearMember
from itr_dask.regression import SplineSpec, shapes_for

# As a share of the median residual. It keeps a residual near zero from having a huge logarithm.
FLOOR = 0.25


@dataclass(frozen=True)
class Precision:
    # Zero for the typical row.
    log_size: Decision
    mean: float

    @staticmethod
    def fit(cohort: Cohort) -> "Precision":
        rows = cohort.observed().narrowed().sample(cohort.info.effort.stopping_rows)
        floor = FLOOR * rows.whole(lambda block: float(np.median(np.abs(block.residual)))) + 1e-9
        logs = rows.examples(lambda block: block.examples(np.log(np.abs(block.residual) + floor)))
        one = np.ones((1, 1))
        terms = fit_by_codes(logs, SplineSpec(shapes_for(logs)), one).terms(one)
        return rows.whole(partial(_centred, Decision.of(*(LinearMember(*each) for each in terms))))

    def at(self, x: Floats) -> Floats:
        return np.asarray(np.exp(-2 * self.log_size.predict(x)[:, 0].clip(0)) / self.mean)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).persist()

    def _added(self, block: Block) -> Block:
        assert block.course is not None
        return block.having(course=block.course.having(precision=self.at(block.x)))


def _centred(log_size: Decision, block: Block) -> Precision:
    plain = Precision(log_size + Decision((), -np.median(log_size.predict(block.x), axis=0)), 1.0)
    return replace(plain, mean=float(np.average(plain.at(block.x), weights=block.weight)))
