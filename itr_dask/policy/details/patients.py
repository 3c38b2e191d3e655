"""The models behind `score --details`, and what they say about some rows."""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Mask, expit
from itr_dask.policy.decision import Decision
from itr_dask.policy.details.intervals import Calibration, imprecision
from itr_dask.policy.details.outcomes import OutcomeScale
from itr_dask.policy.details.support import Flaw, Support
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


@dataclass(frozen=True)
class Patients:
    """Rows to score. What is not asked for is not worked out."""

    x: Floats
    # As in `Encoded`.
    unseen: dict[int, Mask]
    allowed: Mask
    # Those of whom it is unclear what is allowed.
    doubts: list[Flaw]
    details: Details | None

    @cached_property
    def _propensity(self) -> Floats:
        assert self.details
        return propensities(self.details.propensity, self.x)

    def lacking_arms(self) -> Mask:
        """Rows by arms: those that such patients hardly ever got. A forbidden one is not needed."""
        assert self.details
        is_rare = self._propensity <= self.details.support.least_propensities
        return np.asarray(is_rare & self.allowed if self.allowed.shape[1] else is_rare)

    def intervals_and_outcomes(self, scores: Floats) -> Floats:
        """As columns: the low and high end for each score, then the outcome under each arm."""
        if not (effects := self.details and self.details.effects):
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
