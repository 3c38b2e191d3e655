"""Heavy tails: fit the bulk of the outcome and its extremes apart.

Cutting off extreme residuals makes every member far less noisy, but on its own would rank arms
by something like their medians. So what was cut off gets a model too. That model is shrunk to
nothing unless the extremes really differ between the arms, and the sum still estimates means.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.basis import Shape
from itr_dask.methods.auto.members import residual_smooth
from itr_dask.methods.decision import Decision

# Residuals are cut at this quantile of their size. For normal noise that keeps 83% of the variance.
CUT_QUANTILE = 0.9
HEAVY_IF_KEPT_BELOW = 0.5


def cut_for(cohort: Cohort) -> float | None:
    """Where to cut the residuals of the outcome model; None if their tails are light."""
    return None if cohort.facts.binary else cohort.sample().whole(_cut)


def _cut(block: Block) -> float | None:
    size = np.abs(_surprise(block))
    cut = float(np.quantile(size, CUT_QUANTILE))
    heavy = np.mean(np.minimum(size, cut) ** 2) < HEAVY_IF_KEPT_BELOW * np.mean(size**2)
    return cut if heavy else None


def _surprise(block: Block) -> Floats:
    return block.outcome - block.received(block.expected)


def _extremes(cut: float, block: Block) -> Floats:
    return _surprise(block) - np.clip(_surprise(block), -cut, cut)


def bulk(cohort: Cohort, cut: float) -> Cohort:
    return cohort.map(lambda block: block.having(outcome=block.outcome - _extremes(cut, block)))


def fit_extremes(cohort: Cohort, cut: float, shapes: Sequence[Shape]) -> Decision:
    rows = cohort.map(partial(_only_extremes, cut))
    return residual_smooth(rows, shapes, free_parts=False)


def _only_extremes(cut: float, block: Block) -> Block:
    return block.having(outcome=_extremes(cut, block), expected=np.zeros_like(block.expected))
