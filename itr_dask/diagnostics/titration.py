"""Doses that were adjusted until the outcome was right.

Each patient then has the dose that they need, and about the same outcome. So the doses follow the
patients closely, and seem to do nothing.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from itr_dask.cohort import Block
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation import DoseAssessment
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import DoseModel
from itr_dask.policy.doses.density import DoseDensity

TITRATED_DOSES = declare("titrated-doses", "caution")

# Of the doses' variance. For warfarin it is near a half (benchmarks/warfarin.py).
LEAST_EXPLAINED = 0.1


@check(810, only="dose")
def check_titration(evidence: Evidence) -> Iterator[Notice]:
    found, model = evidence.assessed(DoseAssessment), evidence.analysis.artefact(DoseModel)
    if not (found and model and found.estimates.proven == "usual care"):
        return
    sample = evidence.sample.sample(evidence.info.effort.check_rows)
    if (share := sample.whole(partial(_explained, model.density))) > LEAST_EXPLAINED:
        message = (
            f"The doses look titrated: the features explain {share:.0%} of their variance, and no "
            "other doses were shown to do better. If they were adjusted to each patient's "
            "response, this data cannot show what a dose does, and a flat curve does not mean that "
            "any dose is safe. Use the starting dose, with an outcome from before it was changed."
        )
        yield Notice(TITRATED_DOSES, message, [evidence.roles.treatment])


def _explained(density: DoseDensity, block: Block) -> float:
    taken = density.grid.position(block.dose.taken)
    usual = block.dose.chances(density).usual
    return float(1 - np.var(taken - usual) / np.var(taken))
