"""Censored times: a flag read the wrong way round, start/stop rows, and competing events."""

import re
from functools import partial
from typing import Literal

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, Cohort, Study
from itr_dask.cohort.block import LOST_TO_COMPETING
from itr_dask.cohort.events import CENSORED
from itr_dask.cohort.labels import words_of
from itr_dask.cohort.numbers import numbers
from itr_dask.cohort.row_sample import RowSample
from itr_dask.diagnostics.evidence import CompetingGain, DoubtfulFlag, StartStopRows, WildOutcome
from itr_dask.diagnostics.wild_outcomes import coded_times
from itr_dask.evaluation import aipw_scores, gains, means

# These are matched against a name's words, joined by spaces.
_CENSORING_NAME = re.compile(r"cnsr|\b(censor\w*|censd|is cens|alive|free|ltfu|surviv(ed|al|or))\b")
_AMBIGUOUS_NAME = re.compile(r"\b(cens?|lost|dropout)\b|censored .*(failure|loss|event)|not cens")
_EVENT_NAME = re.compile(r"^(is |had )?(event|dead|death|died|relapsed?|failed|failure)$")
# What the pairs of rows would have shown by chance, at the least, for their absence to count.
FEWEST_EXPECTED = 10
# In standard errors, and as a share of the gain. Some of any gain goes to the competing event by
# nature: those who are spared the event live on to have the other.
BEYOND_CHANCE, MOST_OF_GAIN = 2.5, 0.75


def check_follow_up(study: Study) -> list[DoubtfulFlag | StartStopRows | WildOutcome]:
    roles, coding, sample = study.encoder.roles, study.encoder.outcome.coding, study.sample
    if not (coding and roles.status):
        return []
    time = numbers(sample.frame[roles.outcome])
    ended = coding.status(sample.frame[roles.status]) != CENSORED
    found: list[DoubtfulFlag | StartStopRows | WildOutcome] = [*coded_times(time, roles.outcome)]
    if sign := _sign_of_reversal(roles.status, coding.flags_censoring, time, ended):
        found.append(DoubtfulFlag(roles.status, coding.flags_censoring, sign))
    key = roles.cluster or next((each.column for each in study.repeats if each.is_key), None)
    if key and (study.id_repeats or _are_spells(sample, key, time, ended)):
        found.append(StartStopRows(key))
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


def check_competing(scored: Cohort, best: int, column: str) -> list[CompetingGain]:
    """Does the best arm, or the rule, gain mostly by bringing on the competing event? This is for
    an event that is a harm."""
    info = scored.info
    centre = means(scored.observed(), lambda b: b.follow_up[:, [LOST_TO_COMPETING]]).mean[0]
    for winner in (best, None):
        both = means(scored, partial(_contrasts, centre, winner))
        for arm, label in enumerate(info.labels):
            gain, lost = both.mean[arm] * abs(info.outcome_unit), both.interval(info.arms + arm)
            if gain > 0 and lost.estimate > max(BEYOND_CHANCE * lost.se, MOST_OF_GAIN * gain):
                name = None if winner is None else info.labels[winner]
                return [CompetingGain(column, name, label, float(gain), lost.estimate)]
    return []


def _contrasts(centre: float, winner: int | None, block: Block) -> Floats:
    """Against each arm: the gain, then the extra time, or risk, lost to the competing event."""
    lost = block.having(
        outcome=block.follow_up[:, LOST_TO_COMPETING],
        outcome_hat=np.full_like(block.outcome_hat, centre),
    )
    if winner is None:
        return np.hstack([gains(block), gains(lost)])
    return np.hstack([scores[:, [winner]] - scores for scores in map(aipw_scores, (block, lost))])
