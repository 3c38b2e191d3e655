"""The value of a dosing rule and of each single dose, and the verdict between them.

The rule never leaves a patient's support, so neither does its rival: "one dose for all" gives each
patient the nearest dose that such patients received. Otherwise, where more is better for everyone,
the rule would seem to gain by giving more to those who have support for more.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from itr_dask.arrays import Floats, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.estimand import Estimand
from itr_dask.evaluation.dose_scores import DoseAipw
from itr_dask.evaluation.means import Means, Terms, ratios
from itr_dask.policy import DoseAdvice
from itr_dask.policy.doses.grid import dose_label
from itr_dask.policy.doses.rule import Offer
from itr_dask.results import Estimates, Interval
from itr_dask.results.estimates import DosePoint

CURVE_POINTS = 21
SLIGHTLY_OUTSIDE = 0.1
# The curve shows the doses at which nearly all rows are estimable, but for a tail at each end.
# Away from the wider tails, most rows will do.
NEARLY_ALL, MOST, TAIL, WIDER_TAIL = 0.9, 0.5, 0.02, 0.1


@dataclass(frozen=True)
class DoseEvidence:
    """What the estimates rest on. The first four are shares of the rows."""

    # Not estimable at the point of the curve where fewest are.
    guessed: float
    # Who lack support for the best single dose, who get no dose from the rule, and whose dose from
    # the rule is not estimable.
    moved: float
    undosed: float
    unestimable: float
    # The fewest rows in which the rule departs from any single dose.
    departures: int
    # How far smoothing moves the value, in the outcome's units and in standard errors.
    smoothing: float
    smoothing_in_se: float
    # The share whose dose by --versus is not estimable.
    rival_unestimable: float = 0.0


@dataclass(frozen=True)
class _Sums:
    weight: float
    # By nodes, and then by the doses offered.
    estimable: Floats
    modelled: Floats
    moved: Floats
    departures: Floats
    # Undosed, unestimable, and what smoothing takes off the value.
    others: Floats
    # For each column of scores: the sum of squares that the outcome's noise alone would give.
    noise: Floats

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def assess_doses(aipw: DoseAipw, tested: Cohort) -> tuple[Estimates, DoseEvidence]:
    """`tested` has each row's curves and its out-of-sample dose. The verdict
    goes by the intervals alone."""
    offered, unit = aipw.grid.offered, tested.info.outcome.unit
    parts = tested.blocks.map(partial(_scored, aipw, tested.info.estimand)).persist()
    sums = parts.total_of(lambda part: part[1])
    edges = np.cumsum([0, 2, *[len(offered)] * 3, len(aipw.grid.nodes)])
    least = sums.noise / sums.weight**2
    rule, plain, smoothed, over_given, curve = (
        _at_least(ratios(parts.map(partial(_columns, start, stop)), tested.info), least[start:stop])
        for start, stop in pairwise(edges)
    )
    gains = [_spanning(plain, smoothed, each, abs(unit)) for each in range(len(offered))]
    shares, modelled = sums.estimable / sums.weight, _modelled_best(plain, sums.modelled)
    doses = _curve_doses(aipw, shares, offered[modelled])
    weights = aipw.grid.weights(doses)
    best = _best_single(
        offered, dict(zip(doses, weights @ curve.mean, strict=True)), modelled, plain
    )
    bounded = _as_risk if tested.info.outcome.binary else lambda interval: interval
    points = [bounded(curve.linearised(each @ curve.mean, each, unit)) for each in weights]
    # The rule's gains over two doses differ by what the one gains over the other.
    contrasts = np.eye(len(offered)) - np.eye(len(offered))[best]
    leads = [plain.linearised(each @ plain.mean, each, abs(unit)) for each in contrasts]
    estimates = Estimates(
        value=bounded(rule.interval(0, unit)),
        ipw_value=None,
        arm_values={},
        effects={},
        best_action=dose_label(offered[best]),
        gain=gains[best],
        verdict="personalize" if all(gain.low > 0 for gain in gains) else "single-arm",
        gain_over={},
        best_action_gain_over={
            dose_label(dose): lead
            for dose, lead in zip(offered, leads, strict=True)
            if dose != offered[best]
        },
        gain_over_observed=rule.interval(1, abs(unit)),
        best_dose=offered[best],
        best_dose_gain_over_observed=over_given.interval(best, abs(unit)),
        dose_response=list(map(DosePoint, doses.tolist(), points)),
    )
    undosed, unestimable, smoothing = (sums.others / sums.weight).tolist()
    guessed = 1 - float(shares[aipw.grid.nearest(doses)].min())
    moved, departures = float(sums.moved[best] / sums.weight), int(sums.departures.min())
    shift = abs(smoothing * unit)
    found = guessed, moved, undosed, unestimable, departures
    return estimates, DoseEvidence(*found, shift, shift / (estimates.value.se or 1.0))


def _at_least(found: Means, variances: Floats) -> Means:
    lacking = np.maximum(variances - np.diag(found.covariance), 0)
    return replace(found, covariance=found.covariance + np.diag(lacking))


def _as_risk(interval: Interval) -> Interval:
    """One that is far from any risk stays as it is, for the checks to see."""
    if not -SLIGHTLY_OUTSIDE <= interval.estimate <= 1 + SLIGHTLY_OUTSIDE:
        return interval
    estimate, low, high = np.clip([interval.estimate, interval.low, interval.high], 0, 1).tolist()
    return Interval(estimate, interval.se, low, high)


def _spanning(plain: Means, smoothed: Means, column: int, unit: float) -> Interval:
    """The plain estimate, in an interval that holds the smoothed one's too. Each can feign a gain
    in its own way, so both must show it."""
    first, second = plain.interval(column, unit), smoothed.interval(column, unit)
    low, high = min(first.low, second.low), max(first.high, second.high)
    return Interval(first.estimate, (high - low) / (2 * plain.quantile(0.975)), low, high)


def _best_single(
    offered: tuple[float, ...], curve: dict[float, float], modelled: int, gains: Means
) -> int:
    """The highest point of the curve that is on offer; or else the model's choice beyond the
    curve, if going as near to that as each patient may does clearly better."""
    shown = [index for index, dose in enumerate(offered) if dose in curve]
    best = max(shown, key=lambda index: curve[offered[index]], default=modelled)
    contrast = np.eye(len(offered))[best] - np.eye(len(offered))[modelled]
    lead = gains.linearised(contrast @ gains.mean, contrast, 1.0)
    return modelled if modelled not in shown and lead.low > 0 else best


def _modelled_best(gains: Means, modelled: Floats) -> int:
    """The outcome model's choice, among the doses that are not clearly worse than another."""
    variances = np.diag(gains.covariance)
    noise = np.sqrt(np.maximum(variances[:, None] + variances - 2 * gains.covariance, 0))
    is_beaten = (gains.mean[:, None] - gains.mean > 3 * noise + 1e-9).any(axis=1)
    return int(np.where(is_beaten, -np.inf, modelled).argmax())


def _curve_doses(aipw: DoseAipw, estimable: Floats, best: float) -> Floats:
    marginal, nodes = aipw.density.marginal, np.array(aipw.grid.nodes)
    tail = np.minimum(marginal.cumsum(), marginal[::-1].cumsum()[::-1])
    is_shown = estimable >= np.minimum(
        np.where(tail < WIDER_TAIL, NEARLY_ALL, MOST), estimable.max()
    )
    is_inner = is_shown & (tail >= TAIL)
    shown = nodes[is_inner if is_inner.any() else is_shown]
    # As far as doses are on offer, the points are among those.
    offered = np.array(aipw.grid.offered)
    inner = offered[
        (offered >= shown[0]) & (offered <= shown[-1]) & is_shown[aipw.grid.offered_nodes]
    ]
    shown = shown[np.linspace(0, len(shown) - 1, CURVE_POINTS).round().astype(int)]
    if len(inner):
        nearest = inner[np.abs(shown[:, None] - inner).argmin(axis=1)]
        shown = np.where((shown >= offered[0]) & (shown <= offered[-1]), nearest, shown)
    return np.union1d(shown, [best] if is_shown[aipw.grid.nearest(np.array(best))] else [])


def _columns(start: int, stop: int, part: tuple[Terms, _Sums]) -> Terms:
    return part[0].having(numerators=part[0].numerators[:, start:stop].astype(float))


def _scored(aipw: DoseAipw, estimand: Estimand, block: Block) -> tuple[Terms, _Sums]:
    """The terms are of the value and the gain over the doses given; of the plain and then the
    smoothed gain over each single dose; of each single dose's gain over the doses given; and of the
    score at each node."""

    def in_parts(rows: Block) -> tuple[Floats, _Sums]:
        parts = (_score(aipw, rows[part]) for part in row_slices(len(rows), len(aipw.grid.nodes)))
        columns, sums = zip(*parts, strict=True)
        return np.vstack(columns), sum(sums[1:], sums[0])

    scores, sums = in_parts(block)
    return Terms.of(estimand, lambda rows: in_parts(rows)[0], block, scores), sums


def _score(aipw: DoseAipw, block: Block) -> tuple[Floats, _Sums]:
    chances, own = block.dose.chances(aipw.density), block.recommended[:, None]
    assert isinstance(block.advice, DoseAdvice)
    offer = (
        Offer.of(chances) if block.advice.offer is None else Offer(aipw.grid, block.advice.offer)
    )
    scores, singles = aipw.scores(block, chances), offer.singles()
    doses = np.hstack([own, np.where(np.isnan(own), np.nan, singles)])
    plain, smoothed, modelled = (
        aipw.under(doses, each, scores.observed)
        for each in (scores.plain, scores.smoothed, scores.modelled)
    )
    # Near a corner, any move toward its gentler side would look like a gain.
    departs = aipw.tells_apart(own, singles) & ~np.isnan(own)
    noise = aipw.under(doses, scores.noise, 0 * scores.observed)

    def columns(plain: Floats, smoothed: Floats, observed: Floats, at_nodes: Floats) -> Floats:
        gains = plain[:, :1] - plain[:, 1:], (smoothed[:, :1] - smoothed[:, 1:]) * departs
        return np.hstack(
            [plain[:, :1], plain[:, :1] - observed, *gains, plain[:, 1:] - observed, at_nodes],
            dtype=np.float32,
        )

    others = np.hstack([np.isnan(own), ~aipw.is_estimable(own, scores), (plain - smoothed)[:, :1]])
    sums = _Sums(
        float(block.weight.sum()),
        block.weight @ scores.estimable,
        block.weight @ modelled[:, 1:],
        block.weight @ (singles != np.array(aipw.grid.offered)),
        departs[block.response > 0].sum(axis=0),
        block.weight @ others,
        block.weight**2 @ columns(noise, noise, noise[:, :1], scores.noise) ** 2,
    )
    return columns(plain, smoothed, scores.observed, scores.plain), sums
