"""How strong an unmeasured confounder would have to be to erase the gain.

This is the robustness value of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story
Short". A confounder that explains a share r of what is left unexplained in both the outcome and
the treatment weights biases an estimate by at most r / sqrt(1 - r) times the scale
sqrt(E(residual²) · E(weight²)).
"""

from collections.abc import Mapping

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.evaluation.means import means
from itr_dask.results import Interval
from itr_dask.results.diagnostics import Sensitivity


def assess_sensitivity(scored: Cohort, gain_over: Mapping[str, Interval]) -> Sensitivity:
    """The rule must beat every arm, so the most fragile comparison counts."""
    squares = means(scored, _squares).mean
    bias_scales = np.sqrt(squares[0] * squares[1:]) * abs(scored.info.outcome.unit)
    pairs = list(zip(gain_over.values(), bias_scales, strict=True))
    return Sensitivity(
        min(_robustness_value(gain.estimate, scale) for gain, scale in pairs),
        min(_robustness_value(gain.low, scale) for gain, scale in pairs),
    )


def _squares(block: Block) -> Floats:
    """The squared residual, then the squared weight that it has in the gain over each arm."""
    follows = (block.recommended == block.arm)[:, None].astype(float)
    received = block.arm[:, None] == np.arange(block.propensity.shape[1])
    weights = (follows - received) / block.received(block.propensity)[:, None]
    return np.column_stack([block.residual, weights]) ** 2


def _robustness_value(gain: float, bias_scale: float) -> float:
    if gain <= 0:
        return 0.0
    # The root of r² = (gain / scale)² · (1 - r), in a form that holds at a scale of 0 too.
    return float(2 * gain / (gain + np.hypot(gain, 2 * bias_scale)))
