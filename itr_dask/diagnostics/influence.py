"""Do a few rows carry the estimates? An interval rests on the central limit theorem."""

from functools import partial
from typing import Any, Literal

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.cohort.follow_up import EVENT
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.overlap import NARROWING
from itr_dask.evaluation import aipw_scores
from itr_dask.evaluation.means import Terms
from itr_dask.notices import Notice, declare

DOMINANT_WEIGHTS = declare("dominant-weights", "grave")
FEW_EVENTS = declare("few-events", "grave")
WIDE_INTERVAL = declare("wide-interval", "caution")

FEWEST_EFFECTIVE_ROWS = 25
FEWEST_EVENTS = 15
WIDE = 3.0


@check(420, per="stage")
def check_weights(evidence: Evidence) -> list[Notice]:
    cohort, column = evidence.cohort, evidence.roles.weight
    parts = np.array(cohort.blocks.map(partial(_weight_sums, cohort.info)).collect())
    (rows, sums, squares), largest = parts.sum(axis=0)[:3], parts[:, 3].max(axis=0)
    effective = sums**2 / np.maximum(squares, np.finfo(float).tiny)
    for kind, arm in np.argwhere(effective < np.minimum(FEWEST_EFFECTIVE_ROWS, rows / 4)):
        size = largest[kind, arm] * (1 if kind else evidence.study.encoder.mean_weight)
        found = int(rows[kind, arm]), float(effective[kind, arm]), float(size)
        entry = evidence.study.encoder.admit.clock.entry
        return [
            _dominant_weights(
                cohort.info.labels[arm],
                *found,
                None if kind else column,
                entry,
                _remedy(cohort.info),
            )
        ]
    return []


def _weight_sums(info: CohortInfo, block: Block) -> Floats:
    """Count, sum, sum of squares and largest; by sampling and full weights; by arms."""
    used = block.ipw * info.estimand.tilt(block) * block.got_allowed
    weights = np.array([block.weight * (block.response > 0), used])
    by_arm = [weights[:, block.group == arm] for arm in range(info.groups)]
    sums = [[(w > 0).sum(1), w.sum(1), (w**2).sum(1), w.max(1, initial=0)] for w in by_arm]
    return np.transpose(sums, (1, 2, 0))


@check(430, per="stage")
def check_events(evidence: Evidence) -> list[Notice]:
    """An arm in which the outcome hardly ever varies has a standard error near zero."""
    roles = evidence.roles
    rows, sample = map(evidence.recorded, (evidence.cohort, evidence.sample))
    return few_events(rows.observed(), sample, roles.status or roles.outcome, bool(roles.status))


def few_events(observed: Cohort, sample: Cohort, column: str, timed: bool) -> list[Notice]:
    info = observed.info
    usual = sample.observed().whole(lambda block: float(np.median(_recorded(timed, block))))
    rows, events, sums, squares = observed.total(partial(_event_sums, info.groups, timed, usual))
    variance = np.maximum(squares / rows - (sums / rows) ** 2, 0)
    pooled = variance @ rows / rows.sum()
    for arm in np.argsort(events).tolist():
        # Would its comparison with the largest other arm be much less sure, if it varied as all do?
        other = int(np.argmax(rows * (np.arange(info.groups) != arm)))
        rest = variance[other] / rows[other]
        understated = pooled / rows[arm] + rest > 2 * (variance[arm] / rows[arm] + rest)
        if not events[arm] or (events[arm] < min(FEWEST_EVENTS, rows[arm] / 4) and understated):
            value = None if timed else usual * info.outcome.unit + 0.0
            return [_few_events(column, info.labels[arm], int(rows[arm]), int(events[arm]), value)]
    return []


def _recorded(timed: bool, block: Block) -> Floats:
    """For a censored time, whether the event was seen."""
    return (block.followed.status == EVENT) * 1.0 if timed else block.y


def _event_sums(arms: int, timed: bool, usual: float, block: Block) -> Floats:
    shifted = _recorded(timed, block) - usual
    # Every event has a time of its own, so an arm in which all have one still varies.
    varies = _recorded(timed, block) if timed else shifted != 0
    amounts = (np.ones(len(block)), varies, shifted, shifted**2)
    return np.array([np.bincount(block.group, amount, arms) for amount in amounts])


@check(440, only="arm", per="stage")
def check_width(evidence: Evidence) -> list[Notice]:
    coding = evidence.study.encoder.outcome
    find = partial(wide_intervals, evidence.info, coding.horizon and coding.highest)
    return evidence.sample.whole(find) if evidence.info.outcome.model else []


def wide_intervals(info: CohortInfo, highest: float | None, block: Block) -> list[Notice]:
    """Set the variance of each arm's AIPW scores against that of a plain mean of its rows.
    `highest` bounds the outcome of a censored time."""
    terms, found = Terms.of(info.estimand, aipw_scores, block), []
    scores = terms.deviations(terms.numerators.sum(axis=0) / terms.mass.sum()) / terms.mass.mean()
    for arm, label in enumerate(info.labels):
        rows = block[(block.group == arm) & (block.response > 0)]
        if len(rows) < 2 or not (spread := rows.y.var()):
            continue
        # An arm may vary little only because its patients are alike.
        spread = max(spread, block.y[block.response > 0].var())
        # No bounded outcome can vary more than this, though its pseudo-outcome can.
        possible = min(spread, (highest / info.outcome.unit) ** 2 / 4) if highest else spread
        plain = possible / len(rows)
        ratio = float(np.sqrt(scores[:, arm].var() / len(block) / plain))
        inflation: dict[Any, float] = {
            "outcome": np.mean((rows.y - rows.outcome_hat[:, arm]) ** 2) / spread,
            "propensity": _design_effect(1 / rows.propensity[:, arm]),
            "missingness": _design_effect(rows.response),
            "censoring": spread / possible,
        }
        if ratio > WIDE:
            found.append((label, ratio, max(inflation, key=inflation.__getitem__)))
    return [_wide_interval(*max(found, key=lambda each: each[1]), _remedy(info))] if found else []


def _remedy(info: CohortInfo) -> str:
    return NARROWING if info.course else "Use --trim with a higher --clip"


def _design_effect(weights: Floats) -> float:
    """Kish's (1965): what unequal weights multiply a variance by."""
    return float(np.mean(weights**2) / np.mean(weights) ** 2)


def _dominant_weights(
    arm: str,
    rows: int,
    effective_rows: float,
    largest: float,
    # The column of sampling weights. None if it is the weights of a model that dominate.
    column: str | None,
    entry: str | None,
    remedy: str,
) -> Notice:
    if entry and not column:
        cause = f"some were unlikely to last until their '{entry}'. Give a --landmark"
    elif column:
        cause = f"a weight in '{column}' is {largest:.6g}. Correct or cap the weights"
    else:
        cause = (
            f"one row stands for {largest:,.0f}, as its chance of that arm, or of being "
            f"observed, was so low. {remedy}"
        )
    message = (
        f"A few rows carry the estimates: once weighted, the {rows:,} rows of arm "
        f"'{arm}' count as {effective_rows:.1f}, because {cause}."
    )
    return Notice(DOMINANT_WEIGHTS, message, [column] if column else [])


def _few_events(
    column: str,
    arm: str,
    rows: int,
    # The rows whose outcome differs from the usual one. A censored time has no usual one.
    events: int,
    usual: float | None,
) -> Notice:
    shows = "shows the event" if usual is None else f"differs from {usual:.6g}"
    message = (
        f"In arm '{arm}', '{column}' {shows} in "
        f"{events or 'none'} of {rows:,} rows. That is too few to show how much it "
        "varies, so the intervals are too narrow. Gather more rows of that arm, or leave it out "
        "with --where."
    )
    return Notice(FEW_EVENTS, message, [column])


def _wide_interval(
    arm: str,
    # Against the interval of the arm's plain mean.
    ratio: float,
    model: Literal["outcome", "propensity", "missingness", "censoring"],
    remedy: str,
) -> Notice:
    advice = {
        "outcome": "predicts worse than the plain mean. Look for wild values in the features",
        "propensity": f"gives a few rows very large weights. {remedy}",
        "missingness": "gives a few rows very large weights. Check whose outcomes are missing",
        "censoring": "gives a few rows very large weights. Use an earlier --horizon",
    }[model]
    message = (
        f"The interval of arm '{arm}' is {ratio:.1f} times as wide as the outcome's "
        f"own spread explains. The {model} model {advice}."
    )
    return Notice(WIDE_INTERVAL, message)
