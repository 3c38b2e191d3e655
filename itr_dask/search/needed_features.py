"""Spare the final fit on a large cohort the features that the search's trees had no use for."""

from collections import Counter
from functools import partial
from statistics import median

import numpy as np

from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.methods.rounds import boosted_trees
from itr_dask.nuisance.screening import STANDING_OUT
from itr_dask.policy import ArmAdvice, Decision
from itr_dask.search.criterion import follower_weights


def needed_features(held_out: Cohort, decision: Decision) -> tuple[int, ...] | None:
    """Those that stand out in the trees or matter to the outcome model. None if that is most of
    them, or if the rule loses over a standard error without the rest."""
    info, gains = held_out.info, Counter[int]()
    for trees in filter(None, map(boosted_trees, decision.members)):
        gains.update(trees.gains())
    every = [each for each in range(info.visible) if not info.features[each].needs_pooling]
    chance = median(gains[each] for each in every)
    known = info.outcome.model.predictors if info.outcome.model else every
    kept = tuple(each for each in every if gains[each] > STANDING_OUT * chance or each in known)
    if not (gains and 0 < len(kept) <= len(every) / 2):
        return None
    judges = held_out.share_of(info.effort.ample_rows)
    loss, variance = judges.total(partial(_loss, info, decision, sorted(set(every) - set(kept))))
    return kept if loss <= np.sqrt(variance) else None


def _loss(
    info: CohortInfo, decision: Decision, dropped: list[int], block: Block
) -> tuple[float, float]:
    """In value, if everyone had the mean of each dropped feature. And its variance."""
    blank = block.x.copy()
    features = [info.features[each] for each in dropped]
    blank[:, dropped] = [np.nan if f.levels else f.mean - f.offset for f in features]
    advice = (ArmAdvice.by(decision.predict(x), block.allowed) for x in (block.x, blank))
    whole, without = (follower_weights(info, block, each.action) for each in advice)
    net = block.y - info.costs[block.paid_for] - block.outcome_hat.mean(axis=1)
    losses = (whole - without) * net
    return float(losses.sum()), float(losses @ losses)
