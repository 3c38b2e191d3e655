"""Do a few rows carry the estimates? An interval rests on the central limit theorem."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.events import EVENT
from itr_dask.diagnostics.evidence import DominantWeights, FewEvents, WideInterval, WildOutcome
from itr_dask.evaluation import aipw_scores

# The distinct outcomes that are kept at each end.
EXTREMES = 30
# A value is wild if it lies this many times as far from the centre as any other. Under noise as
# heavy as Student's t with 2 degrees of freedom, that happens in one cohort of 200.
WILD_GAP = 15.0
# Less is enough for a value that looks like a missing-value code, or repeats in isolation.
CODE_GAP, REPEATED_GAP = 1.5, 4.0
# With no gap, a code shows as a spike: so many rows, and so many times those of the values near it.
SPIKE_ROWS, SPIKE_RATIO = 10, 8
_CODE = re.compile(r"-?(9+[789]?|8{2,}|7{2,})(\.9+)?|-[1-9]|-?10{3,}")
FEWEST_EFFECTIVE_ROWS = 25
FEW_EVENTS = 15
WIDE = 3.0


@dataclass(frozen=True)
class _Extremes:
    """The lowest and highest distinct values, with their counts."""

    values: Floats
    counts: Floats

    @staticmethod
    def of(values: Floats, counts: Floats | None = None) -> "_Extremes":
        distinct, position = np.unique(values, return_inverse=True)
        rank = np.arange(len(distinct))
        kept = (rank < EXTREMES) | (rank >= len(distinct) - EXTREMES)
        return _Extremes(distinct[kept], np.bincount(position, counts)[kept].astype(float))

    def __add__(self, other: "_Extremes") -> "_Extremes":
        return _Extremes.of(np.r_[self.values, other.values], np.r_[self.counts, other.counts])


def check_wild_outcomes(observed: Cohort, sample: Cohort, column: str) -> list[WildOutcome]:
    unit, rows = observed.info.outcome_unit, observed.count()
    ends = observed.total(lambda block: _Extremes.of(block.outcome * unit))
    centre = sample.whole(lambda block: float(np.median(block.outcome * unit)))
    return _beyond_a_gap(ends, centre, rows, column) or _spike(ends, column)


def coded_times(times: Floats, column: str) -> list[WildOutcome]:
    """A time of 9999 is cut off at the horizon like any other, and so must be caught before."""
    found = _beyond_a_gap(_Extremes.of(times), float(np.median(times)), len(times), column)
    return [each for each in found if all(value >= 99 and _is_code(value) for value in each.values)]


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.9g}"))


def _spike(ends: _Extremes, column: str) -> list[WildOutcome]:
    values, counts = ends.values.round(9), ends.counts
    if len(values) <= 12:
        # On a short scale, 7, 8 and 9 are the codes, and the scale stops before them.
        coded, scale = values >= 7, values[values < 7]
        apart = len(scale) > 2 and (np.diff(scale) == 1).all() and scale[-1] + 1 not in values
        wild = coded & (apart and np.isin(values[coded], (7, 8, 9)).all())
    else:
        # A real floor or ceiling is a round number, and does not look like these.
        wild = np.array(
            [bool(re.fullmatch(r"-?9+[789]|-[1-9]|8{2,}|7{2,}", f"{v:.9g}")) for v in values]
        )
        for index in np.flatnonzero(wild):
            near = np.argsort(np.abs(values - values[index]))[1:5]
            wild[index] = counts[index] >= SPIKE_RATIO * counts[near].max()
    if counts[wild].sum() < SPIKE_ROWS:
        return []
    rest = values[~wild]
    return [
        WildOutcome(column, values[wild].tolist(), int(counts[wild].sum()), rest.min(), rest.max())
    ]


def _beyond_a_gap(ends: _Extremes, centre: float, rows: int, column: str) -> list[WildOutcome]:
    order = np.argsort(-np.abs(ends.values - centre))
    values, counts = ends.values[order], ends.counts[order]
    distance = np.abs(values - centre)
    is_code = list(map(_is_code, values))
    # The most values that a gap sets apart. What is left must still vary.
    for wild in range(min(EXTREMES - 1, len(values) - 2), 0, -1):
        gap, share = distance[wild - 1] / distance[wild], counts[:wild].sum() / rows
        many_values = len(values) - wild >= 20
        if all(is_code[:wild]):
            found = gap >= (CODE_GAP if many_values else 3) and share < 0.5
            # A small code such as -1 or 9 may be a real value at the end of a short scale.
            found &= abs(values[0]) > 9 or counts[0] >= 3
        elif share < (0.5 if wild == 1 else 0.05) and np.abs(values[:wild]).min() > 0:
            repeats = many_values and counts[:wild].min() >= 5 and share < 0.05
            found = gap >= (REPEATED_GAP if repeats else WILD_GAP) and (many_values or gap > 100)
        else:
            found = False
        if found:
            low, high = values[wild:].min(), values[wild:].max()
            return [WildOutcome(column, values[:wild].tolist(), round(share * rows), low, high)]
    return []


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
            value = usual * (1 if timed else info.outcome_unit) + 0.0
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


def check_width(sample: Cohort, horizon: float | None) -> list[WideInterval]:
    """Set the variance of each arm's AIPW scores against that of a plain mean of its rows."""
    return sample.whole(partial(_wide_intervals, sample.info, horizon))


def _wide_intervals(info: CohortInfo, horizon: float | None, block: Block) -> list[WideInterval]:
    scores, found = aipw_scores(block), []
    for arm, label in enumerate(info.labels):
        rows = block[(block.arm == arm) & (block.response > 0)]
        if len(rows) < 2 or not (spread := rows.outcome.var()):
            continue
        # An arm may vary little only because its patients are alike.
        spread = max(spread, block.outcome[block.response > 0].var())
        # No time up to the horizon can vary more than this, though its pseudo-outcome can.
        possible = min(spread, (horizon / info.outcome_unit) ** 2 / 4) if horizon else spread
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
