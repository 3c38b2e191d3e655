"""A 95% interval for each patient's CATE, right on average over patients.

How a score varies from sample to sample is only part of its error, since every method shrinks or
simplifies. So the squared error is modelled as a sum:

  - the jackknife spread of the rule and of the outcome model: near this patient, and overall;
  - a floor for effects too faint to find, in units of the average effect's variance. It rises with
    the number of features, and where an arm is rare;
  - the error of approximation, which grows with how much the scores vary;
  - the differences between a category's levels that held-out rows still show.

A rule that is not calibrated is also biased toward its own form. Held-out rows say how far the
truth lies toward the outcome model's estimate, and the interval is stretched to there.

The weights of the terms were set by simulation: see `benchmarks/patient_intervals.py`.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.details.held_out import HeldOut

LOCAL_SPREAD, MEAN_SPREAD = 0.4, 0.4
FLOOR, FLOOR_PER_LOG_FEATURE, FEW_FEATURES = 3.0, 5.0, 10
APPROXIMATION, LEVELS = 0.15, 0.6
# The outcome model's least share of the spread. Its folds steady the estimate.
MODEL_SHARE = 0.4
# Trees can undershoot a spread, and a propensity can be next to zero.
LEAST_SPREAD, MOST_IMPRECISION = 0.2, 25.0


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

    @staticmethod
    def of(
        found: HeldOut, features: int, scores: Floats, spread: Floats, imprecise: Floats
    ) -> "Calibration":
        """The arrays are for a sample of the training rows."""
        floor = FLOOR + FLOOR_PER_LOG_FEATURE * np.log(max(features / FEW_FEATURES, 1))
        variance = MEAN_SPREAD * spread.mean() ** 2 + LEVELS * found.between_levels
        variance += APPROXIMATION * scores.std() * np.sqrt(found.effect_variance)
        return Calibration(
            found.quantile,
            found.pull,
            found.pull_variance,
            float(variance),
            LOCAL_SPREAD,
            float(LEAST_SPREAD * spread.mean()),
            float(floor * found.effect_variance),
            float(1 / np.mean(1 / imprecise)),
        )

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


def mixed_spread(of_rule: Floats, of_model: Floats, pull: Floats) -> Floats:
    share = np.maximum(pull, MODEL_SHARE)
    return np.asarray((1 - share) * of_rule + share * of_model)
