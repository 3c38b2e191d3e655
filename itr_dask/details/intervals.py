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

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.details.held_out import HeldOut
from itr_dask.policy.details.intervals import Calibration

LOCAL_SPREAD, MEAN_SPREAD = 0.4, 0.4
FLOOR, FLOOR_PER_LOG_FEATURE, FEW_FEATURES = 3.0, 5.0, 10
APPROXIMATION, LEVELS = 0.15, 0.6
# The outcome model's least share of the spread. Its folds steady the estimate.
MODEL_SHARE = 0.4
# Trees can undershoot a spread.
LEAST_SPREAD = 0.2


def calibrated(
    found: HeldOut, features: int, scores: Floats, spread: Floats, imprecise: Floats
) -> Calibration:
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


def mixed_spread(of_rule: Floats, of_model: Floats, pull: Floats) -> Floats:
    share = np.maximum(pull, MODEL_SHARE)
    return np.asarray((1 - share) * of_rule + share * of_model)
