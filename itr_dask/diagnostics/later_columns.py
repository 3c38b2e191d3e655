"""Is a column that belongs to a later decision among the features of the first?"""

import re
from collections.abc import Iterator

import numpy as np

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import CHECK_DESIGN
from itr_dask.diagnostics.leaks import POSSIBLE_LEAK
from itr_dask.intake.arms import MOST_ARMS
from itr_dask.notices import Notice
from itr_dask.problems import quoted
from itr_dask.values import labels

_ORDINALS = {"first": 1, "initial": 1, "second": 2, "next": 2, "third": 3}
# With fewer rows on either side of a decision, a column's gaps may match it by chance.
FEWEST_ROWS = 10
# The share of the rows in which a column's gaps must match.
MATCHING = 0.98


@check(226, only="arm")
def check_later_treatments(evidence: Evidence) -> Iterator[Notice]:
    """By name, as arm2 is to arm1. A factorial trial has such names too, hence only a caution."""
    stem, number = _stem_and_number(evidence.roles.treatment)
    frame = evidence.study.sample.frame
    later = [
        name
        for name in evidence.info.names
        if (own := _stem_and_number(name))[0] == stem and own[1] > number
        if name in frame and frame[name].nunique() <= MOST_ARMS
    ]
    if stem and later:
        message = (
            f"By its name, {quoted(later)} is a later treatment, yet it is a feature of the rule "
            f"for '{evidence.roles.treatment}'. If it was given later, the rule and the estimates "
            f"are wrong: give --then {later[0]}=A,B, with the columns that became known in between."
        )
        yield Notice(CHECK_DESIGN, message, later)


def _stem_and_number(name: str) -> tuple[list[str], int]:
    words = labels.words_of(name).split()
    numbers = [
        *map(int, re.findall(r"\d+", name)),
        *(_ORDINALS[w] for w in words if w in _ORDINALS),
    ]
    stem = [word for word in words if word not in (*_ORDINALS, "stage", "phase", "line")]
    return stem, numbers[-1] if numbers else 1


@check(227, per="course")
def check_early_columns(evidence: Evidence) -> Iterator[Notice]:
    """Recorded for just those who faced a later decision."""
    stages, frame = evidence.study.encoder.stages, evidence.study.sample.frame
    for treatment in (stage.options.treatment for stage in stages[1:]):
        passed = labels.is_blank(frame[treatment])
        if min(passed.sum(), (~passed).sum()) < FEWEST_ROWS:
            continue
        names = (evidence.info.names[i] for i in stages[0].history)
        gaps = {name: labels.is_blank(frame[name]) for name in names if name in frame}
        found = [
            name
            for name, blank in gaps.items()
            if min(np.mean(blank[passed]), np.mean(~blank[~passed])) >= MATCHING
        ]
        if found:
            message = (
                f"{quoted(found)} is recorded only for those who faced the decision on "
                f"'{treatment}', yet it counts as known at the start. If it became known later, "
                "name it in --then or, if after the last decision, in --exclude."
            )
            yield Notice(POSSIBLE_LEAK, message, found)
