"""The models behind `score --details`, and what they say about some rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Mask, expit
from itr_dask.policy.decision import Decision
from itr_dask.policy.details.intervals import Calibration, imprecision
from itr_dask.policy.details.outcomes import OutcomeScale
from itr_dask.policy.details.support import Support
from itr_dask.policy.schema import Feature, as_rows, encode_columns
from itr_dask.runtime.caching import cached_property


@dataclass(frozen=True)
class Effects:
    """For a rule whose score is a benefit."""

    outcome: Decision
    scale: OutcomeScale
    # How far each score varies among fits to other rows.
    spread: Decision
    # For each score.
    calibration: list[Calibration]


@dataclass(frozen=True)
class Details:
    # The log-odds of each arm.
    propensity: Decision
    support: Support
    effects: Effects | None


class Patients:
    """Rows to score. What is not asked for is not worked out."""

    def __init__(
        self,
        features: Sequence[Feature],
        frame: pd.DataFrame,
        allowed: Mask,
        is_doubtful: Mask,
        details: Details | None,
    ) -> None:
        """`is_doubtful` marks those of whom it is unclear what is allowed."""
        self._is_doubtful = is_doubtful
        self._features, self._frame, self._details = features, frame, details
        self.allowed, self.columns = allowed, encode_columns(features, frame)
        self.x = as_rows(self.columns)

    @cached_property
    def _propensity(self) -> Floats:
        assert self._details
        return propensities(self._details.propensity, self.x)

    @cached_property
    def supported(self) -> Mask:
        assert self._details
        support = self._details.support
        covered = support.covers(
            self._features, self._frame, self.columns, self._propensity, self.allowed
        )
        return covered & ~self._is_doubtful

    def intervals_and_outcomes(self, scores: Floats) -> Floats:
        """As columns: the low and high end for each score, then the outcome under each arm."""
        if not (effects := self._details and self._details.effects):
            return np.full((len(scores), 3 * scores.shape[1] + 1), np.nan)
        modelled = effects.scale.modelled(effects.outcome.predict(self.x))
        parts = (
            scores,
            effects.scale.scores(modelled),
            effects.spread.predict(self.x),
            imprecision(self._propensity),
        )
        ends = [
            calibration.interval(*(part[:, arm] for part in parts))
            for arm, calibration in enumerate(effects.calibration)
        ]
        return np.hstack([*ends, effects.scale.agreeing(modelled, self._propensity, scores)])


def propensities(log_odds: Decision, x: Floats) -> Floats:
    each = expit(log_odds.predict(x)).clip(1e-9)
    return np.asarray(each / each.sum(axis=1, keepdims=True))
