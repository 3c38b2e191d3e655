"""Outcomes that multiply, as costs and counts do: a log link.

Their noise and their effects both tend to grow with a patient's expected outcome. So the members
are fitted to Y / s(X), and their scores are multiplied by s(X). Unlike a logarithm of Y, that
still estimates means, whatever s is. s comes from an additive model of log(Y + floor).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.nuisance import fit_by_codes, outcome_form
from itr_dask.policy import Decision, LinearMember, ScaledMember
from itr_dask.regression import SplineSpec

# As a share of the mean outcome. It keeps zeros from making the scale tiny.
FLOOR = 0.1
# For each row, in the log-likelihood of Laplace errors. A scale that spreads by 20% gains this.
LEAST_GAIN = 0.02


@dataclass(frozen=True)
class Scale:
    log_scale: Decision
    bounds: tuple[float, float]

    @staticmethod
    def fit(rows: Cohort) -> "Scale | None":
        """None unless the noise grows with the outcome."""
        sign, sample = np.sign(rows.info.outcome.unit), rows.sample().persist()
        mean = sample.whole(lambda block: _mean_if_skewed(sign * block.y))
        if rows.info.outcome.binary or not mean:
            return None
        logs = rows.examples(lambda b: b.examples(np.log((sign * b.y).clip(0) + FLOOR * mean)))
        spec, one = SplineSpec(outcome_form(rows).shapes), np.ones((1, 1))
        terms = fit_by_codes(logs, spec, one).terms(one)
        return sample.whole(partial(_if_it_gains, Decision.of(*(LinearMember(*t) for t in terms))))

    def times(self, shares: Decision) -> Decision:
        weights = np.eye(len(shares.intercept))
        return Decision.of(ScaledMember(self.log_scale, self.bounds, shares, weights))

    def inverse(self) -> "Scale":
        return Scale(self.log_scale.scaled(-1), (-self.bounds[1], -self.bounds[0]))

    def at(self, x: Floats) -> Floats:
        return self.times(Decision((), np.ones(1))).predict(x)[:, 0]

    def relative(self, rows: Cohort) -> Cohort:
        """Their outcome needs a new model. Until then, its mean stands for one."""
        rows = rows.map(
            lambda block: block.with_outcome(value=block.y / self.at(block.x))
        ).persist()
        mean = rows.total(lambda block: block.y.sum()) / rows.count()
        return rows.map(lambda b: b.with_outcome(expected=np.full_like(b.outcome_hat, mean)))


def _mean_if_skewed(values: Floats) -> float | None:
    """Far from zero, an outcome's scale hardly varies. A few refunds do not matter."""
    mean = float(values.mean())
    return mean if -10 * values.clip(None, 0).mean() < mean < 3 * values.std() else None


def _if_it_gains(log_scale: Decision, block: Block) -> Scale | None:
    logs = log_scale.predict(block.x)[:, 0]
    low, high = np.quantile(logs, [0.002, 0.998])
    scale = np.exp(logs := logs.clip(low, high))
    errors = np.abs(block.y - scale * block.y.mean() / scale.mean()) + 1e-12
    if np.log(errors.mean() / np.mean(errors / scale)) - logs.mean() < LEAST_GAIN:
        return None
    # The members expect an outcome with a spread of 1.
    shift = float(np.log(np.std(block.y / scale) + 1e-6))
    return Scale(log_scale + Decision((), np.array([shift])), (low + shift, high + shift))
