"""The rows as a method gets them, where the rule may not give every arm or use every column.

A rule on the features V alone should go by E(τ(X) | V), the mean CATE of such patients. Dropping
the other columns would confound a model of the outcome, and tilt the R-learner's toward overlap. So
a method gets a made-up trial on V instead, with a random arm for each row, and that arm's AIPW
score as its outcome. With two arms, any regression on that trial is one of the AIPW effects on V.
"""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.info import OutcomeFindings, OutcomeInfo
from itr_dask.cohort.stage import Arm
from itr_dask.values.hashing import uniform

# Added to the job's seed, so that these draws are independent of the folds and of samples.
OWN_SEED = 2**41


def with_a_choice(cohort: Cohort) -> Cohort:
    """The other rows say nothing about which of their allowed arms is best."""
    if not cohort.info.forbids:
        return cohort
    return cohort.where(lambda block: (block.allowed.sum(axis=1) > 1) & block.got_allowed)


def across_strata(cohort: Cohort) -> Cohort:
    """Weighted so that every stratum has the same ratio of the arms. A plain regression on the
    features would otherwise be confounded by the strata."""
    if not cohort.info.stratified:
        return cohort
    counts = cohort.group_counts()
    return cohort.map(partial(_evenly_allocated, counts / counts.sum()))


def _evenly_allocated(shares: Floats, block: Block) -> Block:
    rows = block.having(weight=block.ipw * shares[block.arm])
    return rows.with_stage(propensity=np.broadcast_to(shares, block.propensity.shape))


def as_trial(cohort: Cohort) -> Cohort:
    """The cohort must have its outcome model."""
    info = cohort.info
    assert info.outcome.model
    findings = OutcomeFindings(
        shapes=[each for each in info.outcome.model.shapes if each.feature < info.visible]
    )
    rows = cohort.narrowed().map(partial(_randomized, info))
    outcome = OutcomeInfo(info.outcome.unit, model=findings)
    return rows.with_info(
        outcome=outcome, knows_all_propensities=True, estimates_propensities=False, has_offers=False
    )


def _randomized(info: CohortInfo, block: Block) -> Block:
    """Each outcome is less its mean over the arms, which says nothing of the choice."""
    expected = block.outcome_hat - block.outcome_hat.mean(axis=1, keepdims=True)
    arm, factor = (_by_coin if info.groups == 2 else _by_coupling)(info.seed + OWN_SEED, block)
    value = expected[np.arange(len(block)), arm] + factor * block.residual
    even = np.full(block.propensity.shape, 1 / info.groups)
    weighted = block.having(weight=block.weight * info.estimand.tilt(block))
    randomized = weighted.with_stage(action=Arm(arm.astype(np.int8)), propensity=even)
    return randomized.with_outcome(value=value, expected=expected)


def _by_coin(seed: int, block: Block) -> tuple[Integers, Floats]:
    """Each row's new arm, and what its residual is multiplied by."""
    arm = 1 * (uniform(block.row, seed) < 0.5)
    return arm, ((arm == block.arm) - 0.5) / block.received(block.propensity)


def _by_coupling(seed: int, block: Block) -> tuple[Integers, Floats]:
    """Among more arms, a free draw would waste most residuals. So a row keeps its own arm as often
    as even chances permit, and otherwise gets one that such patients are short of."""
    excess = block.propensity * block.propensity.shape[1]
    stays = uniform(block.row, seed) * block.received(excess) < 1
    short = np.maximum(1 - excess, 1e-12).cumsum(axis=1)
    other = (short < uniform(block.row, seed + 1)[:, None] * short[:, -1:]).sum(axis=1)
    return np.where(stays, block.arm, other), stays / np.minimum(block.received(excess), 1)
