"""Heavy tails: fit the bulk of the outcome and its extremes apart.

Cutting off extreme residuals makes every member far less noisy, but on its own would rank arms
by something like their medians. So what was cut off gets a shrunken model of its own, and the sum
still estimates means. If the extremes plainly show who gains more, they are signal, and
nothing is cut.
"""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold, folds_of
from itr_dask.cohort.block import RECORDED
from itr_dask.methods.auto.additive_members import as_decision, fit_r_learner
from itr_dask.methods.auto.blend import RLossGram, earned_weights, r_loss_gram
from itr_dask.nuisance import OutcomeModel, group_codes, outcome_form
from itr_dask.policy import Decision
from itr_dask.regression import HIGHEST_ORDER, SplineSpec

# Residuals are cut at this quantile of their size. For normal noise that keeps 83% of the variance.
CUT_QUANTILE = 0.9
HEAVY_IF_KEPT_BELOW = 0.5
# In standard errors.
PLAIN_DIFFERENCE = 3.0
# The weight of the extremes' model where there is no evidence, and its spread.
PRIOR = (0.8, 0.35)


@dataclass(frozen=True)
class Split:
    bulk: Cohort
    extremes: Decision
    # What that model was scaled by.
    weight: float


def split_off_extremes(rows: Cohort) -> Split | None:
    """None where the outcome is best left as it is."""
    # The doubly robust form of a yes/no outcome has tails, but they are its events.
    recorded = rows.info.further[RECORDED] if rows.info.has_later_stages else rows.info.outcome
    cut = None if recorded.binary else rows.sample().whole(_cut_if_heavy)
    if cut is None:
        return None
    # The first outcome model was itself thrown by the extremes, so the cut is made again.
    rows = OutcomeModel.fit(rows.map(partial(_bulk, cut))).apply(rows)
    folds = rows.info.effort.nuisance_folds
    cut = rows.sample().whole(_cut_if_heavy) or cut
    extremes = rows.map(partial(_only_extremes, cut))
    # Judged on other rows, since a model can always find a column that fits a few wild values.
    models, by_fold = zip(*extremes.each(_fit_without, folds_of(folds)), strict=True)
    gram: RLossGram = sum(by_fold[1:], by_fold[0])
    if gram.gain_beyond(0) > PLAIN_DIFFERENCE**2:
        return None
    weight = earned_weights(gram, {"extremes": PRIOR}).get("extremes", 0.0)
    model = reduce(add, models).scaled(1 / folds)
    # The evidence is net of the average effect, so that part is not weighed.
    scores, total = rows.total(lambda b: (b.weight @ model.predict(b.x), b.weight.sum()))
    weighed = model.scaled(weight) + Decision((), (1 - weight) * scores / total)
    return Split(rows.map(partial(_bulk, cut)), weighed, weight)


def _fit_without(rows: Cohort, fold: Fold) -> tuple[Decision, RLossGram]:
    codes = group_codes(np.ones(rows.info.groups))
    spec = SplineSpec(
        outcome_form(rows).shapes, paired_order=HIGHEST_ORDER, free_parts=False, rough=False
    )
    model = as_decision(fit_r_learner(rows.training(fold), spec, codes), codes)
    return model, r_loss_gram(rows.held_out(fold), [model])


def _cut_if_heavy(block: Block) -> float | None:
    size = np.abs(block.residual)
    cut = float(np.quantile(size, CUT_QUANTILE))
    heavy = np.mean(np.minimum(size, cut) ** 2) < HEAVY_IF_KEPT_BELOW * np.mean(size**2)
    return cut if heavy else None


def _extremes(cut: float, block: Block) -> Floats:
    return block.residual - np.clip(block.residual, -cut, cut)


def _bulk(cut: float, block: Block) -> Block:
    return block.with_outcome(value=block.y - _extremes(cut, block))


def _only_extremes(cut: float, block: Block) -> Block:
    return block.with_outcome(
        value=_extremes(cut, block), expected=np.zeros_like(block.outcome_hat)
    )
