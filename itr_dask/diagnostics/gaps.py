"""Missing outcomes: how many there are, and whether a blank may mean zero."""

import re

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats
from itr_dask.cohort import Study
from itr_dask.cohort.admission import BLANK, BLANK_EVENT
from itr_dask.cohort.labels import words_of
from itr_dask.cohort.numbers import numbers
from itr_dask.diagnostics.evidence import MissingOutcomes

_AMOUNT = re.compile(
    r"\b(spen[dt]\w*|amount|revenue|sales|purchase|paid|payment|cost|charge|claim|donat\w+|earning"
    r"|order|basket|visits|admissions|clicks)s?\b"
)


def check_gaps(study: Study) -> list[MissingOutcomes]:
    roles, missing = study.encoder.roles, study.dropped[BLANK] + study.dropped[BLANK_EVENT]
    if not missing:
        return []
    share = missing / (missing + study.observed.sum() + study.dropped["not sampled"])
    never_zero = probably_zero = False
    if not (roles.status or study.info.binary):
        values = numbers(study.sample.frame[roles.outcome])
        # A few refunds, or a little noise, may lie below zero.
        never_zero = bool(values.all() and np.mean(values < 0) < 0.02)
        probably_zero = never_zero and share >= _share_that_suggests_zero(study, values)
    adjusted = study.encoder.admit.missing_outcome == "adjust"
    found = share, adjusted, never_zero, probably_zero, study.unobserved_arms
    return [MissingOutcomes(roles.outcome, missing, *found)]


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
    if _AMOUNT.search(words_of(study.encoder.roles.outcome)) or counts_from_one:
        return 0.1
    observed = study.observed / study.counts.sum(axis=0)
    if stats.skew(values) > 1 or np.ptp(observed) > 0.15:
        return 0.35
    return 0.5 if values.min() < 0.5 * np.median(values) else 0.65
