"""Which rows are absent, or lack their outcome, for a reason that the arm may have caused?"""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort.follow_up import CENSORED
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import CHECK_DESIGN, Column
from itr_dask.diagnostics.positivity import OUTCOME_NEVER_SEEN
from itr_dask.intake.admission import BLANK, NO_ARM, UNOBSERVED
from itr_dask.intake.clock import BEFORE_LANDMARK
from itr_dask.intake.conditions import NOT_ELIGIBLE
from itr_dask.intake.side_sample import OBSERVED
from itr_dask.notices import Notice
from itr_dask.problems import InputError
from itr_dask.values.labels import is_blank, words_of

_DEATH = re.compile(
    r"\b(dea(d|th)s?|died|dth\w*|deceased|alive|vital|mortal\w*|surviv\w+|dod|expired|fatal)\b"
)
# The user asked for these, or another check speaks of them.
_EXPECTED_LOSSES = (NOT_ELIGIBLE, BEFORE_LANDMARK, "not sampled", "zero weight", *UNOBSERVED)
LARGE_SHARE = 0.05
# Outcomes that the marked rows would have had by chance, where they have none.
EXPECTED_OUTCOMES = 10
MOST_LEVELS = 10
# The p-values at which the arms differ in their marked rows.
UNEQUAL, UNEQUAL_DEATHS = 0.005, 0.05


@check(105, per="course")
def check_marked_blanks(evidence: Evidence) -> Iterator[Notice]:
    """A column that says why outcomes are blank is constant elsewhere, so no model has it."""
    side = evidence.study.side
    observed = side.rows.frame[OBSERVED].to_numpy(bool)
    if observed.all():
        return
    arm = side.rows.values(evidence.roles.treatment)
    encoder = evidence.study.encoder
    later = [name for stage in encoder.stages for name in stage.new]
    names = [*side.names, *encoder.questions.asked.further, *later]
    for column in (Column.of(side.rows, name) for name in names):
        is_death = column.is_named(_DEATH) or any(_DEATH.search(words_of(n)) for n in column.levels)
        marked = _never_observed(column, observed)
        # A flag that only repeats the blanks, or another outcome of the same visit, says nothing.
        if not marked.any() or not (is_death or column.name in evidence.study.left_out):
            continue
        table = [
            np.bincount(arm[rows].astype(int), minlength=int(arm.max()) + 1)
            for rows in (marked, ~marked)
        ]
        p_value = stats.chi2_contingency(np.array(table)[:, np.any(table, axis=0)]).pvalue
        is_unequal = bool(p_value < (UNEQUAL_DEATHS if is_death else UNEQUAL))
        if is_unequal or is_death:
            yield _marked_blanks(
                evidence.roles.outcome, column.name, float(marked.mean()), is_unequal
            )


@check(106)
def check_blank_times(evidence: Evidence) -> Iterator[Notice]:
    """A date of death is blank for the living, who are then censored and not missing."""
    study, roles = evidence.study, evidence.roles
    coding, frame = study.encoder.outcome.coding, study.side.rows.frame
    if not (coding and roles.status and study.dropped[BLANK]):
        return
    frame = frame[~is_blank(frame[roles.status])]
    # The codes of rows without a time were never checked.
    with suppress(InputError):
        has_event = coding.status(frame[roles.status]) != CENSORED
        rows, timed = (np.bincount(has_event, each, 2) for each in (None, frame[OBSERVED]))
        shares = timed / rows.clip(1)
        if rows.min() >= EXPECTED_OUTCOMES and shares.min() < shares.max() / 2:
            message = (
                f"'{roles.outcome}' is blank in most rows {('without', 'with')[shares.argmin()]} "
                "the event, so the others cannot stand for them. Give every row the time at which "
                "its follow-up ended."
            )
            yield Notice(OUTCOME_NEVER_SEEN, message, [roles.outcome])


def _never_observed(column: Column, observed: Mask) -> Mask:
    values: Floats = np.nan_to_num(column.values, nan=-np.inf)
    if len(np.unique(values)) > MOST_LEVELS:
        values = 1.0 * ~np.isnan(column.values)
    level = np.unique(values, return_inverse=True)[1]
    rows, outcomes = np.bincount(level), np.bincount(level, observed)
    never = (outcomes <= 0.01 * rows) & (rows * observed.mean() >= EXPECTED_OUTCOMES)
    return np.asarray(never[level] & ~np.isnan(column.values))


def _marked_blanks(outcome: str, column: str, share: float, is_unequal: bool) -> Notice:
    message = (
        f"'{column}' marks the {share:.0%} of rows in which '{outcome}' is never recorded"
        f"{', more of them in one arm' * is_unequal}. The estimates assume that those patients "
        "would have fared like the others. If they died, or left because they did badly, an arm "
        "gains by losing them. Then give them the worst outcome in the data, or make "
        f"'{column}' the outcome. To exclude the column does not remove the bias."
    )
    return Notice(OUTCOME_NEVER_SEEN if is_unequal else CHECK_DESIGN, message, [column, outcome])


@check(650, per="course")
def check_dropped_rows(evidence: Evidence) -> Iterator[Notice]:
    study, treatment = evidence.study, evidence.roles.treatment
    rows = study.observed.sum() + study.dropped.total() - study.dropped[NOT_ELIGIBLE]
    for reason, count in study.dropped.items():
        if reason not in _EXPECTED_LOSSES and count > LARGE_SHARE * rows:
            message = (
                f"{count:,} rows ({count / rows:.0%}) were dropped for {reason}, so the results "
                "speak only for the others."
            )
            if reason == NO_ARM:
                message += f" If a blank '{treatment}' means no treatment, write a label there."
            yield Notice(CHECK_DESIGN, message, [treatment] * (reason == NO_ARM))


@check(660, only="arm")
def check_ratio(evidence: Evidence) -> Iterator[Notice]:
    if shares := evidence.study.unequal_shares:
        labels = list(evidence.study.encoder.propensity.by_arm)
        found = ", ".join(
            f"'{arm}' has {share:.1%}" for arm, share in zip(labels, shares, strict=True)
        )
        even = ",".join(f"{arm}={1 / len(labels):.3g}" for arm in labels)
        message = (
            f"The arms differ in size: {found}. Was that ratio planned? If not, rows were lost or "
            "selected after assignment, and the estimates may be biased."
        )
        if not evidence.info.course:
            message += f" To have it checked, give the planned chances, as in --propensity {even}."
        yield Notice(CHECK_DESIGN, message)
