"""The response probability r(a, x) = P(the outcome is observed | A = a, X = x), cross-fitted.

Each observed row gets the weight 1/r (Robins, Rotnitzky and Zhao 1994). In the AIPW scores it
multiplies the residual, so their mean over all rows is right if outcomes are missing at random
given the arm and the features, and either r or the outcome model is right.
"""

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.nuisance.outcome import fit_by_arm

LEAST_RESPONSE = 0.02
# With fewer gaps than this, nothing can be learned about whose outcome goes missing.
FEWEST_GAPS = 10


def with_response_weights(cohort: Cohort) -> tuple[Cohort, Cohort]:
    """Also a sample of the rows, with r in place of the outcome."""
    rows, observed = cohort.arm_counts(), cohort.observed().arm_counts()
    fit = None
    if (rows - observed).sum() >= FEWEST_GAPS:
        fit = fit_by_arm(cohort.map(lambda b: b.having(outcome=b.response.astype(float))), True)

    def probability(block: Block) -> Floats:
        return block.received(fit.predict(block)) if fit else (observed / rows)[block.arm]

    def weighted(block: Block) -> Block:
        weights = block.response / np.maximum(probability(block), LEAST_RESPONSE)
        return block.having(response=weights.astype(np.float32))

    sample = cohort.sample().map(lambda block: block.having(outcome=probability(block)))
    return cohort.map(weighted).persist(), sample.persist()
