"""How strong an unmeasured confounder would have to be to erase the gain.

This is the robustness value of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story
Short". A confounder that explains a share r of what is left unexplained in both the outcome and
the treatment weights biases an estimate by at most r / sqrt(1 - r) times `reach` below.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.evaluation.means import Interval, means
from itr_dask.evaluation.scores import recommended


def assess_sensitivity(scored: Cohort, gain_over: Mapping[str, Interval]) -> dict[str, Any]:
    """The rule must beat every arm, so the most fragile comparison counts."""
    squares = means(scored, _squares).mean
    reaches = np.sqrt(squares[0] * squares[1:]) * abs(scored.facts.outcome_unit)
    pairs = list(zip(gain_over.values(), reaches, strict=True))
    return {
        "to_erase_gain": min(_robustness(gain["estimate"], reach) for gain, reach in pairs),
        "to_erase_verdict": min(_robustness(gain["low"], reach) for gain, reach in pairs),
    }


def _squares(block: Block) -> Floats:
    """The squared residual, then the squared weight that it has in the gain over each arm."""
    follows = (recommended(block) == block.arm)[:, None].astype(float)
    received = block.arm[:, None] == np.arange(block.propensity.shape[1])
    weights = (follows - received) / block.received(block.propensity)[:, None]
    return np.column_stack([block.outcome - block.received(block.expected), weights]) ** 2


def _robustness(gain: float, reach: float) -> float:
    if gain <= 0:
        return 0.0
    # The root of r² = (gain / reach)² · (1 - r), in a form that holds at reach = 0 too.
    return float(2 * gain / (gain + np.hypot(gain, 2 * reach)))
