"""Censored times: a flag read the wrong way round, start/stop rows, and competing events."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block
from itr_dask.cohort.follow_up import CENSORED, LOST_TO_COMPETING
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.wild_outcomes import coded_times
from itr_dask.evaluation import ArmAssessment, aipw_scores, average, gains, means
from itr_dask.intake.row_sample import RowSample
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import RelativeRisks
from itr_dask.nuisance.censoring import at_horizon
from itr_dask.problems import quoted
from itr_dask.values.labels import words_of
from itr_dask.values.numbers import numbers

REVERSED_EVENT_FLAG = declare("reversed-event-flag", "grave")
UNCLEAR_EVENT_FLAG = declare("unclear-event-flag", "caution")
START_STOP_ROWS = declare("start-stop-rows", "grave")
COMPETING_EVENT = declare("competing-event", "grave")
HEAVY_CENSORING = declare("heavy-censoring", "caution")

# These are matched against a name's words, joined by spaces.
_CENSORING_NAME = re.compile(r"cnsr|\b(censor\w*|censd|is cens|alive|free|ltfu|surviv(ed|al|or))\b")
_AMBIGUOUS_NAME = re.compile(r"\b(cens?|lost|dropout)\b|censored .*(failure|loss|event)|not cens")
_EVENT_NAME = re.compile(r"^(is |had )?(event|dead|death|died|relapsed?|failed|failure)$")
# What the pairs of rows would have shown by chance, at the least, for their absence to count.
FEWEST_EXPECTED = 10
# In standard errors, and as a share of the gain. Some of any gain goes to the competing event by
# nature: those who are spared the event live on to have the other.
BEYOND_CHANCE, MOST_OF_GAIN = 2.5, 0.75


# Follow-up is thin if more than this share of rows is at the bound of the censoring weights, or
# if an arm has fewer rows at the horizon.
MOST_AT_BOUND, FEWEST_AT_HORIZON = 0.05, 10


@check(20)
def check_thin_follow_up(evidence: Evidence) -> Iterator[Notice]:
    if not evidence.analysis.artefact(RelativeRisks):
        return
    labels, reasons = np.array(evidence.info.labels), []
    if len(thin := labels[at_horizon(evidence.observed) < FEWEST_AT_HORIZON]):
        reasons.append(f"under {FEWEST_AT_HORIZON} rows of arm {quoted(thin)} reach the horizon")
    at_bound = evidence.cohort.total(lambda b: int(np.sum(b.followed.hardly_followed)))
    if at_bound > MOST_AT_BOUND * evidence.observed.count():
        reasons.append(f"{at_bound:,} rows had almost no chance of being followed to the horizon")
    if reasons:
        message = f"Follow-up is thin: {'; '.join(reasons)}. An earlier --horizon is safer."
        yield Notice(HEAVY_CENSORING, message)


@check(220)
def check_follow_up(evidence: Evidence) -> list[Notice]:
    study = evidence.study
    roles, coding, sample = study.encoder.roles, study.encoder.outcome.coding, study.sample
    if not (coding and roles.status):
        return []
    time = numbers(sample.frame[roles.outcome])
    ended = coding.status(sample.frame[roles.status]) != CENSORED
    found = coded_times(time, roles.outcome)
    if sign := _sign_of_reversal(roles.status, coding.flags_censoring, time, ended):
        found.append(_doubtful_flag(roles.status, coding.flags_censoring, sign))
    key = roles.cluster or next((each.column for each in study.repeats if each.is_key), None)
    if key and (study.id_repeats or _are_spells(sample, key, time, ended)):
        found.append(_start_stop_rows(key))
    return found


def _sign_of_reversal(
    name: str, flags_censoring: bool, time: Floats, ended: Mask
) -> Literal["name", "last time", "ambiguous name"] | None:
    words = words_of(name)
    ambiguous = not flags_censoring and "is cens" not in words and _AMBIGUOUS_NAME.search(words)
    # The event column of "disease-free survival" or "survival status" is coded either way.
    ambiguous = ambiguous or (
        not flags_censoring and re.search(r"(survival|free).* (event|status)", words)
    )
    if not ambiguous and (_EVENT_NAME if flags_censoring else _CENSORING_NAME).search(words):
        return "name"
    # Many rows that share the very last time were stopped by the study, not by the event.
    last = time == time.max()
    if last.sum() >= max(10, 0.02 * len(time)) and ended[last].mean() > 0.95 > ended[~last].mean():
        return "last time"
    if not ambiguous:
        return None
    return "last time" if ended[time >= np.quantile(time, 0.9)].mean() > 0.8 else "ambiguous name"


def _are_spells(sample: RowSample, key: str, time: Floats, ended: Mask) -> bool:
    """Pieces of one follow-up end in at most one event, or each starts where another stopped."""
    patient = sample.values(key)
    order = np.lexsort((time, patient))
    pairs = np.flatnonzero(np.diff(patient[order]) == 0)
    earlier, later = order[pairs], order[pairs + 1]
    both = np.sum(ended[earlier] & ended[later])
    expected = len(pairs) * ended.mean() * ended[later].mean() if len(pairs) else 0
    if expected >= FEWEST_EXPECTED and both <= 0.02 * expected:
        return True
    numeric = (sample.values(name) for name in sample.frame if not sample.is_text(name))
    meets = (
        np.mean((start[later] == time[earlier]) & (start[later] < time[later])) for start in numeric
    )
    return len(pairs) >= FEWEST_EXPECTED and any(share > 0.8 for share in meets)


@check(810, only="arm")
def check_competing(evidence: Evidence) -> list[Notice]:
    """Does the best arm, or the rule, gain mostly by bringing on the competing event? Where the
    event is the good one, the competing one can only cost."""
    found, options, info = (
        evidence.assessed(ArmAssessment),
        evidence.analysis.options,
        evidence.info,
    )
    if not (found and options.competing) or (options.minimize and options.measure != "risk"):
        return []
    losses = found.scored.about(LOST_TO_COMPETING)
    centre = means(losses.observed(), lambda block: block.y[:, None]).mean[0]
    losses = losses.map(lambda b: b.with_outcome(expected=np.full(b.propensity.shape, centre)))
    losses = losses.with_outcome_info(model=info.outcome.model)
    for winner in (found.best, None):
        gained, paid = (average(rows, partial(_leads, winner)) for rows in (found.scored, losses))
        for arm, label in enumerate(info.labels):
            gain, lost = gained.mean[arm] * abs(info.outcome.unit), paid.interval(arm)
            if gain > 0 and lost.estimate > max(BEYOND_CHANCE * lost.se, MOST_OF_GAIN * gain):
                name = None if winner is None else info.labels[winner]
                return [
                    _competing_gain(str(options.event), name, label, float(gain), lost.estimate)
                ]
    return []


def _leads(winner: int | None, block: Block) -> Floats:
    """Of an arm, or else of the rule, over each arm."""
    scores = aipw_scores(block)
    return gains(block) if winner is None else scores[:, [winner]] - scores


def _doubtful_flag(
    column: str,
    given_as_censoring: bool,
    # What suggests the opposite. A name like "cens" is used for either.
    sign: Literal["name", "last time", "ambiguous name"],
) -> Notice:
    read, other = ("censored", "--event") if given_as_censoring else ("the event", "--censored")
    doubt = {
        "name": "its name suggests the opposite",
        "last time": "the longest times nearly all count as events, as if the study ended there",
        "ambiguous name": "columns of that name are coded either way",
    }[sign]
    message = (
        f"In '{column}', 1 was read as {read}, but {doubt}. The wrong coding can reverse the "
        f"answer. If 1 means the opposite, give {other} {column} instead."
    )
    code = UNCLEAR_EVENT_FLAG if sign == "ambiguous name" else REVERSED_EVENT_FLAG
    return Notice(code, message, [column])


def _start_stop_rows(column: str) -> Notice:
    message = (
        f"Each '{column}' has several rows, which look like pieces of one follow-up "
        "(start/stop rows). Read as separate patients, they make survival look longer. Give one "
        "row for each patient: the features at the start, the last time, and its event."
    )
    return Notice(START_STOP_ROWS, message, [column])


def _competing_gain(
    column: str,
    # The arm that is recommended, or None for the rule; and the arm that it seems to beat.
    winner: str | None,
    loser: str,
    gain: float,
    lost: float,
) -> Notice:
    who = f"Arm '{winner}'" if winner else "The rule"
    message = (
        f"{who} gains {gain:.3g} over arm '{loser}', but loses "
        f"{lost:.3g} more to the competing event in '{column}'. So it may avoid "
        "the event only because the competing one comes first. If both are harms, name both in "
        "--event-codes."
    )
    return Notice(COMPETING_EVENT, message, [column])
