"""Which columns a smooth model takes, and with what penalties.

Each column's penalty comes from the estimate that it would get if it alone were unpenalised,
weighed against all such estimates by `believed_shares`.
"""

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.linear.candidates import Candidates
from itr_dask.linear.ridge import UNPENALISED
from itr_dask.linear.shrinkage import believed_shares

MOST_COLUMNS = 400
# A column whose estimate is believed less than this is left out; above STRONG it is a clear effect.
NEGLIGIBLE, STRONG = 0.02, 0.7
# Keeps the log-odds of an arm with no events within reach.
ARM_PENALTY = 0.1


class Beliefs:
    """For each candidate: how far its estimate is believed, and the prior variance to match."""

    def __init__(self, candidates: Candidates, logistic: bool) -> None:
        self.free_penalties = np.where(logistic & (candidates.part > 0), ARM_PENALTY, UNPENALISED)
        self.candidates = candidates
        self.share: Floats = np.zeros(len(candidates.part))
        self.prior: Floats = np.zeros(len(candidates.part))

    def columns(self, noise: float, among: Mask | bool = True) -> tuple[Integers, Floats]:
        """The candidates worth fitting, and their penalties."""
        free = self.candidates.unpenalised
        chosen = leading(np.where(free, 2.0, self.share * among))
        penalties = noise / np.maximum(self.prior[chosen], 1e-30)
        return chosen, np.where(free[chosen], self.free_penalties[chosen], penalties)

    @property
    def clear(self) -> Mask:
        return self.share > STRONG

    def shares_for(self, estimates: Floats, variances: Floats) -> Floats:
        classes, nonzero = self.candidates.classes(self.clear)
        share, judged = np.zeros(len(estimates)), ~self.candidates.unpenalised
        if judged.any():
            share[judged] = believed_shares(
                estimates[judged], variances[judged], classes[judged], nonzero
            )
        return share

    def update(self, estimates: Floats, variances: Floats) -> None:
        share = self.shares_for(estimates, variances)
        prior = variances * share / np.maximum(1 - share, 1e-9)
        if self.share.any():
            # Correlated columns would swing in and out together without this damping.
            share = (self.share + 2 * share) / 3
            prior = np.sqrt((self.prior + prior / 100) * (prior + self.prior / 100))
        self.share, self.prior = share, prior


def leading(shares: Floats) -> Integers:
    best = np.argsort(-shares, kind="stable")[:MOST_COLUMNS]
    return np.sort(best[shares[best] > NEGLIGIBLE])


def decided_shares(inverse: Floats, penalties: Floats) -> Floats:
    """The share of each coefficient of a ridge that the data, and not the penalty, decide."""
    return np.asarray(np.clip(1 - penalties * np.diag(inverse), 1e-9, 1))
