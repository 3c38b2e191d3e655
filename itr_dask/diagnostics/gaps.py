"""Missing outcomes: how many there are, and whether a blank may mean zero."""

import re

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats
from itr_dask.cohort import Study
from itr_dask.cohort.admission import BLANK, BLANK_EVENT
from itr_dask.cohort.numbers import numbers
from itr_dask.diagnostics.evidence import MissingOutcomes

_AMOUNT = re.compile(
    r"(?i)spen[dt]|amount|revenue|sales|purchase|paid|payment|cost|charge|claim|donat|earning"
    r"|order|basket|count\b|_count|^n_|^num_|visits|admissions|clicks"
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
    return [MissingOutcomes(roles.outcome, missing, share, adjusted, never_zero, probably_zero)]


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
    if _AMOUNT.search(study.encoder.roles.outcome) or counts_from_one:
        return 0.1
    observed = study.observed / study.counts.sum(axis=0)
    return 0.35 if stats.skew(values) > 1 or np.ptp(observed) > 0.15 else 0.5
