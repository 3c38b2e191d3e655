"""Q-learning: least squares within each arm."""

from collections.abc import Sequence

import numpy as np

from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.design import Design
from itr_dask.methods.coding import against_reference
from itr_dask.methods.decision import Decision, LinearMember
from itr_dask.methods.method import Method, Params
from itr_dask.methods.penalised import sums_by_arm


def fit(cohort: Cohort, params: Params, steps: Sequence[None]) -> list[Decision]:
    design = Design.of(cohort.facts.schema.features)
    quality = np.hstack([sums.least_squares() for sums in sums_by_arm(cohort, design)])
    return [Decision.of(LinearMember(design, quality @ against_reference(cohort.facts.arms)))]


METHOD = Method("q-learning", fit)
