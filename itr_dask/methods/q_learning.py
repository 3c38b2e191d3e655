"""Q-learning (Qian and Murphy 2011): Q(a, x) = βₐᵀx by least squares; recommend argmax Q."""

from collections.abc import Sequence

import numpy as np

from itr_dask.cohort import Cohort
from itr_dask.methods.coding import against_reference
from itr_dask.methods.method import Method, Params, one_by_one
from itr_dask.methods.penalised import sums_by_arm
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.terms.design import Design


def fit(cohort: Cohort, params: Params, steps: Sequence[None]) -> list[Decision]:
    design = Design.of(cohort.info.features)
    quality = np.hstack([sums.least_squares() for sums in sums_by_arm(cohort, design)])
    return [Decision.of(LinearMember(design, quality @ against_reference(cohort.info.groups)))]


METHOD = Method("q-learning", one_by_one(fit))
