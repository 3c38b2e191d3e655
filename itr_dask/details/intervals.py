"""A 95% interval for each patient's CATE, right on average over patients.

How a score varies from sample to sample is only part of its error, since every method shrinks or
simplifies. So the squared error is modelled as a sum:

  - the jackknife spread of the rule and of the outcome model: near this patient, and overall;
  - the variance of the average effect, which rises where an arm is rare;
  - the differences between a category's levels that held-out rows still show;
  - how far the rule and the outcome model disagree about this patient.

A rule that is not calibrated is also biased toward its own form. Held-out rows say how far the
truth lies toward the outcome model's estimate, and the interval is stretched to there.

`benchmarks.interval_weights` fits the weights of the terms.
"""

from typing import NamedTuple

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.details.held_out import HeldOut
from itr_dask.policy.details.intervals import Calibration

# The outcome model's least share of the spread. Its folds steady the estimate.
MODEL_SHARE = 0.4
# Trees can undershoot a spread.
LEAST_SPREAD = 0.2


class Weights(NamedTuple):
    local_spread: float = 1.26
    mean_spread: float = 0.73
    levels: float = 0.78
    disagreement: float = 0.22


WEIGHTS = Weights()


def calibrated(
    found: HeldOut, spread: Floats, imprecise: Floats, weights: Weights = WEIGHTS
) -> Calibration:
    """The arrays are for a sample of the training rows."""
    variance = weights.mean_spread * spread.mean() ** 2 + weights.levels * found.between_levels
    return Calibration(
        found.quantile,
        found.pull,
        found.pull_variance + weights.disagreement,
        float(variance),
        weights.local_spread,
        float(LEAST_SPREAD * spread.mean()),
        float(found.effect_variance),
        float(1 / np.mean(1 / imprecise)),
    )


def mixed_spread(of_rule: Floats, of_model: Floats, pull: Floats) -> Floats:
    share = np.maximum(pull, MODEL_SHARE)
    return np.asarray((1 - share) * of_rule + share * of_model)
