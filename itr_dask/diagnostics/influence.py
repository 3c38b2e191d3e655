"""Do a few rows carry the estimates? An interval rests on the central limit theorem."""

from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.events import EVENT
from itr_dask.diagnostics.evidence import DominantWeights, FewEvents, WideInterval
from itr_dask.evaluation import aipw_scores

FEWEST_EFFECTIVE_ROWS = 25
FEW_EVENTS = 15
WIDE = 3.0


def check_weights(cohort: Cohort, column: str | None, mean_weight: float) -> list[DominantWeights]:
    parts = np.array(cohort.blocks.map(partial(_weight_sums, cohort.info.arms)).collect())
    (rows, sums, squares), largest = parts.sum(axis=0)[:3], parts[:, 3].max(axis=0)
    effective = sums**2 / squares
    for kind, arm in np.argwhere(effective < np.minimum(FEWEST_EFFECTIVE_ROWS, rows / 4)):
        size = largest[kind, arm] * (1 if kind else mean_weight)
        found = int(rows[kind, arm]), float(effective[kind, arm]), float(size)
        return [DominantWeights(cohort.info.labels[arm], *found, None if kind else column)]
    return []


def _weight_sums(arms: int, block: Block) -> Floats:
    """Count, sum, sum of squares and largest; by sampling and full weights; by arms."""
    weights = np.array([block.weight * (block.response > 0), block.ipw])
    by_arm = [weights[:, block.arm == arm] for arm in range(arms)]
    sums = [[(w > 0).sum(1), w.sum(1), (w**2).sum(1), w.max(1, initial=0)] for w in by_arm]
    return np.transpose(sums, (1, 2, 0))


def check_events(observed: Cohort, sample: Cohort, column: str, timed: bool) -> list[FewEvents]:
    """An arm in which the outcome hardly ever varies has a standard error near zero."""
    info = observed.info
    usual = sample.whole(lambda block: float(np.median(_recorded(timed, block))))
    rows, events, sums, squares = observed.total(partial(_event_sums, info.arms, timed, usual))
    variance = np.maximum(squares / rows - (sums / rows) ** 2, 0)
    pooled = variance @ rows / rows.sum()
    for arm in np.argsort(events).tolist():
        # Would its comparison with the largest other arm be much less sure, if it varied as all do?
        other = int(np.argmax(rows * (np.arange(info.arms) != arm)))
        rest = variance[other] / rows[other]
        understated = pooled / rows[arm] + rest > 2 * (variance[arm] / rows[arm] + rest)
        if not events[arm] or (events[arm] < min(FEW_EVENTS, rows[arm] / 4) and understated):
            value = None if timed else usual * info.outcome_unit + 0.0
            return [FewEvents(column, info.labels[arm], int(rows[arm]), int(events[arm]), value)]
    return []


def _recorded(timed: bool, block: Block) -> Floats:
    """For a censored time, whether the event was seen."""
    return (block.status == EVENT) * 1.0 if timed else block.outcome


def _event_sums(arms: int, timed: bool, usual: float, block: Block) -> Floats:
    shifted = _recorded(timed, block) - usual
    # Every event has a time of its own, so an arm in which all have one still varies.
    varies = _recorded(timed, block) if timed else shifted != 0
    amounts = (np.ones(len(block)), varies, shifted, shifted**2)
    return np.array([np.bincount(block.arm, amount, arms) for amount in amounts])


def check_width(sample: Cohort, highest: float | None) -> list[WideInterval]:
    """Set the variance of each arm's AIPW scores against that of a plain mean of its rows.
    `highest` bounds the outcome of a censored time."""
    return sample.whole(partial(_wide_intervals, sample.info, highest))


def _wide_intervals(info: CohortInfo, highest: float | None, block: Block) -> list[WideInterval]:
    scores, found = aipw_scores(block), []
    for arm, label in enumerate(info.labels):
        rows = block[(block.arm == arm) & (block.response > 0)]
        if len(rows) < 2 or not (spread := rows.outcome.var()):
            continue
        # An arm may vary little only because its patients are alike.
        spread = max(spread, block.outcome[block.response > 0].var())
        # No bounded outcome can vary more than this, though its pseudo-outcome can.
        possible = min(spread, (highest / info.outcome_unit) ** 2 / 4) if highest else spread
        plain = possible / len(rows)
        ratio = float(np.sqrt(scores[:, arm].var() / len(block) / plain))
        inflation: dict[Any, float] = {
            "outcome": np.mean((rows.outcome - rows.outcome_hat[:, arm]) ** 2) / spread,
            "propensity": _design_effect(1 / rows.propensity[:, arm]),
            "missingness": _design_effect(rows.response),
            "censoring": spread / possible,
        }
        if ratio > WIDE:
            found.append(WideInterval(label, ratio, max(inflation, key=inflation.__getitem__)))
    return sorted(found, key=lambda each: -each.ratio)[:1]


def _design_effect(weights: Floats) -> float:
    """Kish's (1965): what unequal weights multiply a variance by."""
    return float(np.mean(weights**2) / np.mean(weights) ** 2)
