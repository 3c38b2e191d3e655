"""The response probability r(a, x) = P(the outcome is observed | A = a, X = x), cross-fitted.

Each observed row gets the weight 1/r (Robins, Rotnitzky and Zhao 1994). In the AIPW scores it
multiplies the residual, so their mean over all rows is right if outcomes are missing at random
given the arm and the features, and either r or the outcome model is right.
"""

from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.stage import Offer
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.outcome import fit_by_group
from itr_dask.policy import Feature

LEAST_RESPONSE = 0.02
# With fewer gaps than this, nothing can be learned about whose outcome goes missing.
FEWEST_GAPS = 10


@dataclass(frozen=True)
class ResponseModel:
    model: CrossFit | None
    # Without a model: the share of each group that has an outcome.
    shares: Floats

    @staticmethod
    def fit(cohort: Cohort) -> "ResponseModel":
        rows, observed = cohort.group_counts(), cohort.observed().group_counts()
        model = None
        if (rows - observed).sum() >= FEWEST_GAPS:
            examples = cohort.all_informative().examples(_responded)
            if cohort.info.has_offers:
                features = (*cohort.info.features, Feature("declined", "number", 0.0))
                examples = replace(examples, info=replace(examples.info, features=features))
            model = fit_by_group(examples, cohort.info, logistic=True)
        return ResponseModel(model, observed / rows)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._weighted).persist()

    def probability(self, block: Block) -> Floats:
        if not self.model:
            return self.shares[block.group]
        return block.received(self.model.predict(_responded(block)))

    def _weighted(self, block: Block) -> Block:
        weights = block.response / np.maximum(self.probability(block), LEAST_RESPONSE)
        return block.with_outcome(response=weights.astype(np.float32))


def _responded(block: Block) -> Examples:
    """Those who decline an offer are often the ones who are lost."""
    rows = block.examples((block.response > 0).astype(float))
    if not isinstance(block.stage.action, Offer):
        return rows
    return rows.having(x=np.column_stack([rows.x, block.offer.declined.astype(np.float32)]))
