"""A 95% interval for each patient's CATE. `details/intervals.py` explains and fits its terms."""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats

# A propensity can be next to zero.
MOST_IMPRECISION = 25.0


def imprecision(propensity: Floats) -> Floats:
    """Rows by scores: what the variance of an AIPW effect is proportional to."""
    return np.asarray(1 / propensity[:, 1:] + 1 / propensity[:, :1])


@dataclass(frozen=True)
class Calibration:
    """For one score, in the outcome's units. Models store this."""

    quantile: float
    # The share of the way to the outcome model's estimate at which the truth lies.
    pull: float
    pull_variance: float
    # The variance that all patients have, and what the local spread and imprecision add.
    variance: float
    per_squared_spread: float
    least_spread: float
    floor: float
    usual_imprecision: float

    def interval(
        self, score: Floats, modelled: Floats, spread: Floats, imprecise: Floats
    ) -> Floats:
        """Rows by the two ends."""
        local = self.per_squared_spread * np.maximum(spread, self.least_spread) ** 2
        floor = self.floor * np.minimum(imprecise / self.usual_imprecision, MOST_IMPRECISION)
        variance = self.variance + local + floor + self.pull_variance * (modelled - score) ** 2
        centre, reach = score + self.pull * (modelled - score), self.quantile * np.sqrt(variance)
        return np.column_stack(
            [np.minimum(centre - reach, score), np.maximum(centre + reach, score)]
        )
