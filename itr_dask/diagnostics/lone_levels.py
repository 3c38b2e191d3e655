"""How much of an estimate rests on levels that have too few rows to be adjusted for."""

import numpy as np

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation.value import least_effect_se
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import OutcomeModel

LEVEL_CONFOUNDING = declare("level-confounding", "grave")
THIN_LEVELS = declare("thin-levels", "caution")

# With more lone rows than this, the error of what is assumed for them rivals the standard error.
MOST_LONE = 0.25


@check(120, per="stage")
def check_lone_levels(evidence: Evidence) -> list[Notice]:
    outcome, cohort = evidence.analysis.artefact(OutcomeModel), evidence.cohort
    if not (fixed := outcome and outcome.model.fixed):
        return []
    info, found, se = cohort.info, [], least_effect_se(cohort)
    # A yes/no outcome is modelled in its own unit.
    unit = 1.0 if info.outcome.binary else abs(info.outcome.unit)
    for each in fixed.categories:
        assumed = unit * each.lone_share * float(np.ptp(each.if_lone))
        if assumed > se:
            name = info.names[each.levels.feature]
            found.append(_lone_levels(name, each.lone_share, assumed, each.lone_share > MOST_LONE))
    return found


def _lone_levels(
    column: str,
    # Of the rows whose level the models never saw, and what is assumed for them does to an effect.
    share: float,
    assumed: float,
    too_many: bool,
) -> Notice:
    message = (
        f"'{column}' goes with both the arm and the outcome, and {share:.0%} of the "
        "rows are all but alone in their level. They are assumed to be confounded as much as the "
        f"rows of other small levels, which moves an effect by {assumed:.2g}. "
    )
    if too_many:
        message += "That is too many for the intervals to hold. "
    message += "Group the rare levels, or leave out their rows with --where."
    return Notice(LEVEL_CONFOUNDING if too_many else THIN_LEVELS, message, [column])
