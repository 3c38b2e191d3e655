"""The expected outcome under each arm, made to agree with the scores.

The outcome model gives the level, as its mean over the arms that such a patient tends to get. The
rule's scores give the differences between the arms.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, expit


@dataclass(frozen=True)
class OutcomeScale:
    """From the outcome model's margins to the user's units. Models store this."""

    logistic: bool
    # As CohortInfo.outcome_unit: negative where lower is better.
    unit: float
    costs: tuple[float, ...]
    # If the outcome lies between zero and a bound.
    highest: float | None

    def modelled(self, margins: Floats) -> Floats:
        return expit(margins) if self.logistic else margins * self.unit

    def scores(self, outcomes: Floats) -> Floats:
        net = np.sign(self.unit) * outcomes - self.costs
        return np.asarray(net[:, 1:] - net[:, :1])

    def agreeing(self, modelled: Floats, propensity: Floats, scores: Floats) -> Floats:
        """Rows by arms: outcomes whose `scores` are those given."""
        apart = np.sign(self.unit) * (np.pad(scores, ((0, 0), (1, 0))) + self.costs)
        level = (propensity * (modelled - apart)).sum(axis=1)
        if self.highest is None:
            return np.asarray(level[:, None] + apart)
        level = np.clip(level, -apart.min(axis=1), self.highest - apart.max(axis=1))
        # A linear rule can have a score that no two possible outcomes would give.
        return np.asarray(np.clip(level[:, None] + apart, 0, self.highest))
