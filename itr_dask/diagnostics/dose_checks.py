"""Could patients have received other doses than they did?"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.diagnostics.evidence import (
    FewDoseDepartures,
    FixedDoses,
    GainUntrusted,
    NarrowDoses,
    RescaledDoses,
    SharpResponse,
    UncoveredDoses,
)
from itr_dask.diagnostics.verdict import FEWEST_DEPARTURES
from itr_dask.evaluation.dose_value import NEARLY_ALL, DoseEvidence
from itr_dask.notices import Notice
from itr_dask.nuisance import DoseDensity

# With normal doses, this is reached where the features explain about 82% of their variance.
LEAST_WIDEST = 0.8
# A patient has no choice if one dose has the first chance.
ALL_BUT_SURE, MOST_WITHOUT_CHOICE = 0.97, 0.5
NOTABLE, GRAVE = 0.02, 0.1
# In standard errors of the value.
MOST_SMOOTHING = 2.0
# Doses are in other units if they changed by this factor, and the second share of them lies beyond
# all the doses of the other cohort.
OTHER_UNITS, BEYOND = 1.8, 0.2


def check_fixed_doses(sample: Cohort, density: DoseDensity, column: str) -> list[FixedDoses]:
    widest, without_choice = sample.sample(sample.info.size.check_rows).whole(
        partial(_room, density)
    )
    is_fixed = widest < LEAST_WIDEST or without_choice > MOST_WITHOUT_CHOICE
    return [FixedDoses(column, widest, without_choice)] if is_fixed else []


def _room(density: DoseDensity, block: Block) -> tuple[float, float]:
    chances, weight = density.of(block), block.weight / block.weight.sum()
    is_sure = chances.conditional.max(axis=1) >= ALL_BUT_SURE
    return float((weight @ chances.estimable).max()), float(weight @ is_sure)


def check_dose_units(trained: DoseDensity, found: DoseDensity) -> list[RescaledDoses]:
    """A dose of zero is the same in any unit, so it does not count."""

    def given(density: DoseDensity) -> tuple[Floats, Floats]:
        sizes = np.abs(density.grid.nodes)
        shares = density.marginal * (sizes > 0)
        return sizes, shares / shares.sum()

    sides = given(trained), given(found)
    before, after = (float(sizes @ shares) for sizes, shares in sides)
    smaller, larger = sides if before < after else sides[::-1]
    beyond = larger[1][larger[0] > smaller[0].max()].sum()
    is_rescaled = max(after / before, before / after) > OTHER_UNITS and beyond > BEYOND
    return [RescaledDoses(after / before)] if is_rescaled else []


def check_dose_overlap(found: DoseEvidence) -> list[UncoveredDoses | NarrowDoses]:
    findings: list[UncoveredDoses | NarrowDoses] = []
    if max(found.unestimable, found.undosed) > NOTABLE:
        findings.append(UncoveredDoses(found.unestimable, found.undosed, found.unestimable > GRAVE))
    moved, guessed = (share * (share > 1 - NEARLY_ALL) for share in (found.moved, found.guessed))
    return [*findings, NarrowDoses(moved, guessed)] if moved or guessed else findings


def check_smoothing(found: DoseEvidence) -> list[SharpResponse]:
    return [SharpResponse(found.smoothing)] if found.smoothing_in_se > MOST_SMOOTHING else []


def doubt_about_dose_gain(
    found: DoseEvidence, grave: Sequence[Notice]
) -> GainUntrusted | FewDoseDepartures | None:
    if grave:
        return GainUntrusted(grave[0].code)
    return FewDoseDepartures(found.departures) if found.departures < FEWEST_DEPARTURES else None
