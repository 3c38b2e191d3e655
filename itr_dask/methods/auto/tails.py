"""Heavy tails: fit the bulk of the outcome and its extremes apart.

Cutting off extreme residuals makes every member far less noisy, but on its own would rank arms
by something like their medians. So what was cut off gets a shrunken model of its own, and the sum
still estimates means. If the extremes plainly differ between the arms, they are signal, and
nothing is cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.basis import Shape
from itr_dask.methods.auto.blend import cross_products
from itr_dask.methods.auto.members import residual_smooth
from itr_dask.methods.decision import Decision
from itr_dask.nuisance.models import fit_outcome, with_expected_outcomes

# Residuals are cut at this quantile of their size. For normal noise that keeps 83% of the variance.
CUT_QUANTILE = 0.9
HEAVY_IF_KEPT_BELOW = 0.5
# In standard errors.
PLAIN_DIFFERENCE = 4.0


@dataclass(frozen=True)
class Split:
    bulk: Cohort
    extremes: Decision


def split_off_extremes(rows: Cohort, shapes: Sequence[Shape], folds: int) -> Split | None:
    """None where the outcome is best left as it is."""
    cut = None if rows.facts.binary else rows.sample().whole(_cut_if_heavy)
    if cut is None:
        return None
    # The first outcome model was itself thrown by the extremes, so the cut is made again.
    rows = with_expected_outcomes(rows, fit_outcome(rows.map(partial(_bulk, cut)), folds))
    cut = rows.sample().whole(_cut_if_heavy) or cut
    extremes = rows.map(partial(_only_extremes, cut))
    model = residual_smooth(extremes, shapes, free_parts=False)
    products, weight, _ = extremes.total(partial(cross_products, rows.facts, [model]))
    if products[-2, -1] > PLAIN_DIFFERENCE * np.sqrt(products[-2, -2] * products[-1, -1] / weight):
        return None
    return Split(rows.map(partial(_bulk, cut)), model)


def _cut_if_heavy(block: Block) -> float | None:
    size = np.abs(_surprise(block))
    cut = float(np.quantile(size, CUT_QUANTILE))
    heavy = np.mean(np.minimum(size, cut) ** 2) < HEAVY_IF_KEPT_BELOW * np.mean(size**2)
    return cut if heavy else None


def _surprise(block: Block) -> Floats:
    return block.outcome - block.received(block.expected)


def _extremes(cut: float, block: Block) -> Floats:
    return _surprise(block) - np.clip(_surprise(block), -cut, cut)


def _bulk(cut: float, block: Block) -> Block:
    return block.having(outcome=block.outcome - _extremes(cut, block))


def _only_extremes(cut: float, block: Block) -> Block:
    return block.having(outcome=_extremes(cut, block), expected=np.zeros_like(block.expected))
