"""How strong an unmeasured confounder would have to be to erase the gain.

This is the robustness value of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story
Short". A confounder that explains a share r of what is left unexplained in both the outcome and
the treatment weights biases an estimate by at most r / sqrt(1 - r) times the scale
sqrt(E(residual²) · E(weight²)).
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.means import means
from itr_dask.results import Interval
from itr_dask.results.diagnostics import Sensitivity


def assess_sensitivity(scored: Cohort, gain_over: Mapping[str, Interval]) -> Sensitivity:
    """The rule must beat every arm, so the most fragile comparison counts."""
    info = scored.info
    tilt, residual, *weights = means(scored, partial(_moments, info.estimand)).mean
    bias_scales = np.sqrt(residual * np.array(weights)) / tilt * abs(info.outcome.unit)
    pairs = [(gain, bias_scales[info.labels.index(arm)]) for arm, gain in gain_over.items()]
    return Sensitivity(
        min(_robustness_value(gain.estimate, scale) for gain, scale in pairs),
        min(_robustness_value(gain.low, scale) for gain, scale in pairs),
    )


def _moments(estimand: Estimand, block: Block) -> Floats:
    """The tilt, the squared residual, and its squared weight in the gain over each arm."""
    follows, tilt = (block.recommended == block.arm)[:, None].astype(float), estimand.tilt(block)
    weights = (follows - block.follows) * (tilt / block.received(block.propensity))[:, None]
    return np.column_stack([tilt, block.residual**2, weights**2])


def _robustness_value(gain: float, bias_scale: float) -> float:
    if gain <= 0:
        return 0.0
    # The root of r² = (gain / scale)² · (1 - r), in a form that holds at a scale of 0 too.
    return float(2 * gain / (gain + np.hypot(gain, 2 * bias_scale)))
