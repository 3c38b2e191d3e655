"""Values that cannot be real: missing-value codes such as 9999, and slips of the pen."""

import re
import shlex
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Cohort
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.notices import Notice, declare

WILD_OUTCOME = declare("wild-outcome", "grave")
WILD_DOSE = declare("wild-dose", "grave")
MISSING_CODE = declare("missing-code", "caution")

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


@dataclass(frozen=True)
class WildValues:
    column: str
    values: list[float]
    rows: int
    # The range of all others.
    low: float
    high: float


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


@check(410)
def check_wild_outcomes(evidence: Evidence) -> list[Notice]:
    if evidence.roles.status:
        return []
    rows, sample = (
        evidence.recorded(each).observed() for each in (evidence.cohort, evidence.sample)
    )
    return wild_outcomes(rows, sample, evidence.roles.outcome)


def wild_outcomes(observed: Cohort, sample: Cohort, column: str) -> list[Notice]:
    if observed.info.outcome.binary:
        return []
    unit, rows = observed.info.outcome.unit, observed.count()
    ends = observed.total(lambda block: _Extremes.of(block.y * unit))
    centre = sample.whole(lambda block: float(np.median(block.y * unit)))
    return list(
        map(_wild_outcome, _beyond_a_gap(ends, centre, rows, column) or _spike(ends, column))
    )


@check(200, only="dose")
def check_wild_doses(evidence: Evidence) -> list[Notice]:
    """Doses often rise tenfold from step to step, so a round number is no code."""
    doses, column = evidence.sample.whole(lambda block: block.dose.taken), evidence.roles.treatment
    ends = _Extremes.of(doses)
    found = _beyond_a_gap(ends, float(np.median(doses)), len(doses), column) or _spike(ends, column)
    codes = [each for each in found if all(_is_code(v) and v % 10 for v in each.values)]
    # Among changes of dose, -1 is ordinary.
    return [_wild_dose(e) for e in codes if e.low >= 0 or min(map(abs, e.values)) > 9]


def coded_times(times: Floats, column: str) -> list[Notice]:
    """A time of 9999 is cut off at the horizon like any other, and so must be caught before."""
    found = _beyond_a_gap(_Extremes.of(times), float(np.median(times)), len(times), column)
    return [
        _wild_outcome(each)
        for each in found
        if all(value >= 99 and _is_code(value) for value in each.values)
    ]


@check(700, per="course")
def check_missing_codes(evidence: Evidence) -> list[Notice]:
    """Among the features. Only a value that looks like a code counts: others may well be real."""
    found, study = [], evidence.study
    for feature in study.info.features:
        if feature.kind != "number" or not (_is_code(feature.low) or _is_code(feature.high)):
            continue
        values = study.sample.numbers(feature.name)
        if not len(values := values[np.isfinite(values)]):
            continue
        ends = _Extremes.of(values)
        wild = _beyond_a_gap(ends, float(np.median(values)), len(values), feature.name)
        for each in wild or _spike(ends, feature.name):
            # In a count with a long tail, a lone 9 or 99 is no code.
            if all(map(_is_code, each.values)) and (
                each.rows >= 3 or min(map(abs, each.values)) > 99
            ):
                found.append(_missing_code(feature.name, each.values, each.low, each.high))
    return found


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.7g}" if abs(value) < 1e7 else f"{value:.15g}"))


def _spike(ends: _Extremes, column: str) -> list[WildValues]:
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
        WildValues(column, values[wild].tolist(), int(counts[wild].sum()), rest.min(), rest.max())
    ]


def _beyond_a_gap(ends: _Extremes, centre: float, rows: int, column: str) -> list[WildValues]:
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
            return [WildValues(column, values[:wild].tolist(), round(share * rows), low, high)]
    return []


def _missing_code(
    column: str,
    values: list[float],
    # Of the other values.
    low: float,
    high: float,
) -> Notice:
    codes = [f"{value:.9g}" for value in sorted(values)]
    flag = shlex.quote(f"{column}={','.join(codes)}")
    message = (
        f"'{column}' is {' or '.join(codes)} in some rows, and between {low:.4g} and "
        f"{high:.4g} in all others. If that means missing, give --missing {flag}."
    )
    return Notice(MISSING_CODE, message, [column])


def _wild_outcome(found: WildValues) -> Notice:
    values = ", ".join(f"{value:.9g}" for value in found.values[:5])
    message = (
        f"The outcome '{found.column}' is {values} in {found.rows:,} of the rows, while all others "
        f"lie between {found.low:.4g} and {found.high:.4g}. Those rows carry the estimates. If "
        "that is a code for a missing value, name it in --missing. If it is a slip, correct it."
    )
    return Notice(WILD_OUTCOME, message, [found.column])


def _wild_dose(found: WildValues) -> Notice:
    values = ", ".join(f"{value:.9g}" for value in found.values[:5])
    message = (
        f"The dose '{found.column}' is {values} in some rows, while all others lie between "
        f"{found.low:.4g} and {found.high:.4g}. If that is a code for a missing value, name it in "
        "--missing. If it is a slip, correct it."
    )
    return Notice(WILD_DOSE, message, [found.column])
