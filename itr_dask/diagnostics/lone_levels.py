"""How much of an estimate rests on levels that have too few rows to be adjusted for."""

import numpy as np

from itr_dask.cohort import Cohort
from itr_dask.diagnostics.evidence import LoneLevels
from itr_dask.evaluation.value import least_effect_se
from itr_dask.nuisance import FixedEffects

# With more lone rows than this, the error of what is assumed for them rivals the standard error.
MOST_LONE = 0.25


def check_lone_levels(cohort: Cohort, fixed: FixedEffects | None) -> list[LoneLevels]:
    if not fixed:
        return []
    info, found, se = cohort.info, [], least_effect_se(cohort)
    # A yes/no outcome is modelled in its own unit.
    unit = 1.0 if info.binary else abs(info.outcome_unit)
    for each in fixed.categories:
        assumed = unit * each.lone_share * float(np.ptp(each.if_lone))
        if assumed > se:
            name = info.schema.names[each.levels.feature]
            found.append(LoneLevels(name, each.lone_share, assumed, each.lone_share > MOST_LONE))
    return found
