"""Missing outcomes: how many there are, and whether a blank may mean zero."""

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import AMOUNT_NAME
from itr_dask.intake.admission import UNOBSERVED
from itr_dask.intake.study import Study
from itr_dask.notices import Notice, declare
from itr_dask.problems import quoted
from itr_dask.values.labels import words_of
from itr_dask.values.numbers import numbers

BLANK_OUTCOMES = declare("blank-outcomes", "grave")


@check(210, per="course")
def check_gaps(evidence: Evidence) -> list[Notice]:
    study = evidence.study
    roles, missing = study.encoder.roles, sum(study.dropped[why] for why in UNOBSERVED)
    if not missing:
        return []
    share = missing / (missing + study.observed.sum() + study.dropped["not sampled"])
    never_zero = probably_zero = False
    if not (roles.status or study.info.outcome.binary):
        values = numbers(study.sample.frame[roles.outcome])
        # A few refunds, or a little noise, may lie below zero.
        never_zero = bool(values.all() and np.mean(values < 0) < 0.02)
        probably_zero = never_zero and share >= _share_that_suggests_zero(study, values)
    adjusted = study.encoder.admit.missing_outcome == "adjust"
    alike = "history until they left" if study.info.course else "arm and features"
    remedy = "--missing-outcome adjust allows for the arm and the features."
    if study.prevalence:
        remedy = "With --prevalence they cannot be adjusted for."
    found = share, adjusted, alike, remedy, never_zero, probably_zero, study.unobserved_arms
    return [_missing_outcomes(roles.outcome, missing, *found)]


def _share_that_suggests_zero(study: Study, values: Floats) -> float:
    """Blood pressure is never zero either. So it takes fewer blanks, the more the outcome looks
    like an amount that can be."""
    counts_from_one = (
        (values % 1 == 0).all()
        and values.min() == 1
        and values.max() > 5
        and np.mean(values == 1) > 0.15
        and stats.skew(values) > 0.7
    )
    if AMOUNT_NAME.search(words_of(study.encoder.roles.outcome)) or counts_from_one:
        return 0.1
    observed = study.observed / study.counts.sum(axis=0)
    if stats.skew(values) > 1 or np.ptp(observed) > 0.15:
        return 0.35
    return 0.5 if values.min() < 0.5 * np.median(values) else 0.65


def _missing_outcomes(
    column: str,
    rows: int,
    share: float,
    adjusted: bool,
    # What the adjustment goes by.
    alike: str,
    # For rows that were dropped.
    remedy: str,
    # Whether all the values are above zero.
    never_zero: bool,
    probably_zero: bool,
    # Labels of the treatment that have no outcome at all.
    unobserved_arms: list[str],
) -> Notice:
    message = f"The outcome '{column}' is missing in {rows:,} rows ({share:.1%})"
    if probably_zero:
        message += (
            " and is never 0, so a blank probably means zero, as when nothing was bought. If so, "
            "give --missing-outcome zero. If those outcomes are unknown, give --accept "
            "blank-outcomes."
        )
        return Notice(BLANK_OUTCOMES, message, [column])
    if adjusted:
        message += (
            ". The estimates are adjusted for that, and hold if those patients fared like others "
            f"with the same {alike}."
        )
    else:
        message += (
            ". Those rows are dropped, which biases the estimates unless they are like the "
            f"others. {remedy}"
        )
    if unobserved_arms:
        message += f" No row of {quoted(unobserved_arms)} has one, so that is no arm here."
    message += " If a blank means zero, give --missing-outcome zero." * never_zero
    return Notice("missing-outcomes", message, [column])
