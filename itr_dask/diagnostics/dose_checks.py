"""Could patients have received other doses than they did?"""

from collections.abc import Sequence

from itr_dask.diagnostics.evidence import (
    FewDoseDepartures,
    FixedDoses,
    GainUntrusted,
    NarrowDoses,
    UncoveredDoses,
)
from itr_dask.diagnostics.verdict import FEWEST_DEPARTURES
from itr_dask.evaluation.dose_value import NEARLY_ALL, DoseOverlap
from itr_dask.notices import Notice

# With normal doses, this is reached where the features explain about 82% of their variance.
LEAST_WIDEST = 0.8
MOST_WITHOUT_CHOICE = 0.5
NOTABLE, GRAVE = 0.02, 0.1


def check_dose_overlap(found: DoseOverlap, column: str) -> list[object]:
    if found.widest < LEAST_WIDEST or found.without_choice > MOST_WITHOUT_CHOICE:
        return [FixedDoses(column, found.widest, found.without_choice)]
    findings: list[object] = []
    if max(found.unestimable, found.undosed) > NOTABLE:
        findings.append(UncoveredDoses(found.unestimable, found.undosed, found.unestimable > GRAVE))
    if min(1 - found.moved, found.on_curve) < NEARLY_ALL:
        guessed = 1 - found.on_curve if found.on_curve < NEARLY_ALL else 0.0
        findings.append(NarrowDoses(found.moved if 1 - found.moved < NEARLY_ALL else 0.0, guessed))
    return findings


def doubt_about_dose_gain(
    found: DoseOverlap, grave: Sequence[Notice]
) -> GainUntrusted | FewDoseDepartures | None:
    if grave:
        return GainUntrusted(grave[0].code)
    return FewDoseDepartures(found.departures) if found.departures < FEWEST_DEPARTURES else None
