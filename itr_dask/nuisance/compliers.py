"""The scores of compliers, where an offer Z sways the arm that is taken.

Nobody is taken to do the opposite of whatever is offered. So those who decline one offer or the
other, U = 1, are all the non-compliers, and their outcome is the same under both offers. With Γ(z)
for the AIPW score of a quantity under the offer z,

  D = 1 - Σ_z Γ_U(z),   N(a) = Γ_Y(a) - Σ_z Γ_UY(z),   E(Y(a) | complier) = E N(a) / E D

The ratio for an effect is the doubly robust estimator of Tan (2006), as cross-fitted by
Chernozhukov and others (2018).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.compliers import COMPLIERS
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.outcome import fit_by_group

# With fewer rows that decline, nothing can be learned about who does.
FEWEST_DECLINING = 10
# Of the mean chance of complying, which itself counts as at least this.
LEAST_SHARE, LEAST_COMPLIANCE = 0.2, 0.02


@dataclass(frozen=True)
class ComplierModel:
    """The cohort must have its propensities and its outcome models."""

    # Of U, and for each outcome of U · (Y - μ). None names the first outcome.
    declining: CrossFit | None
    excesses: dict[str | None, CrossFit]
    further: list[str]

    @staticmethod
    def fit(cohort: Cohort, further: list[str]) -> "ComplierModel":
        if cohort.total(lambda block: int(block.offer.declined.sum())) < FEWEST_DECLINING:
            return ComplierModel(None, {}, further)
        outcomes = {None: cohort} | {name: cohort.for_fitting(name) for name in further}
        excesses = {n: _fit(rows.observed(weighted=True), _excess) for n, rows in outcomes.items()}
        return ComplierModel(_fit(cohort.all_informative(), _declined), excesses, further)

    def apply(self, cohort: Cohort) -> Cohort:
        rows = cohort.map(self._added).persist()
        compliance = rows.total(lambda b: float(b.weight @ COMPLIERS.mass(b))) / rows.count()
        least = LEAST_SHARE * max(compliance, LEAST_COMPLIANCE)
        return rows.map(partial(_floored, least)).persist().with_info(estimand=COMPLIERS)

    def compliance(self, block: Block) -> Floats:
        return np.asarray(1 - _predicted(self.declining, block).sum(axis=1))

    def _added(self, block: Block) -> Block:
        declining = _predicted(self.declining, block)
        surprise = block.offer.declined - block.received(declining)
        mass = 1 - _summed_score(block, declining, surprise)

        def corrected(name: str | None) -> Block:
            rows = block if name is None else block.having(outcome=block.further[name])
            # U · Y is U · μ, which every row has, plus the excess, which needs its outcome.
            excess = _predicted(self.excesses.get(name), rows)
            expected = declining * rows.outcome_hat + excess
            error = surprise * rows.received(rows.outcome_hat)
            error += (_excess(rows).target - rows.received(excess)) * rows.response
            own = np.eye(2)[rows.arm] * (rows.residual / rows.received(rows.propensity))[:, None]
            scores = rows.outcome_hat + own - _summed_score(rows, expected, error)[:, None]
            return rows.with_outcome(correction=scores - mass[:, None] * rows.outcome_hat)

        further = {name: corrected(name).outcome for name in self.further}
        offer = block.offer.having(complier_score=mass, complier_chance=1 - declining.sum(axis=1))
        return corrected(None).having(further=block.further | further).with_stage(action=offer)


def _fit(cohort: Cohort, make: Callable[[Block], Examples]) -> CrossFit:
    """As for the outcome, a sample is enough where the propensities are known."""
    rows, info = cohort.examples(make), cohort.info
    rows = rows if info.estimates_propensities else rows.for_trials()
    return fit_by_group(rows, info, logistic=make is _declined)


def _declined(block: Block) -> Examples:
    return block.examples(1.0 * block.offer.declined)


def _excess(block: Block) -> Examples:
    return block.examples(block.offer.declined * (block.y - block.received(block.outcome_hat)))


def _predicted(model: CrossFit | None, block: Block) -> Floats:
    return model.predict(block.outcome_examples()) if model else np.zeros((len(block), 2))


def _summed_score(block: Block, expected: Floats, residual: Floats) -> Floats:
    return np.asarray(expected.sum(axis=1) + residual / block.received(block.propensity))


def _floored(least: float, block: Block) -> Block:
    chance = block.offer.complier_chance
    assert chance is not None
    return block.with_stage(action=block.offer.having(complier_chance=chance.clip(least)))
