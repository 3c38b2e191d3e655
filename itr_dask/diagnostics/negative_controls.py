"""An effect on an outcome that the treatment cannot change shows a bias, such as that of a
confounder which was never recorded."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.estimand import Estimand
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation import aipw_effects, average
from itr_dask.notices import Notice, declare
from itr_dask.results.rounding import interval

NEGATIVE_CONTROL = declare("negative-control", "grave")

# For all controls and arms together, by Bonferroni's bound.
FALSE_ALARM = 0.01


@check(510, only="arm")
def check_negative_controls(evidence: Evidence) -> Iterator[Notice]:
    names, labels = evidence.study.encoder.questions.asked.negative_control, evidence.info.labels
    for name in dict.fromkeys(names):
        rows = evidence.cohort.about(name)
        effects = average(rows, aipw_effects)
        se = np.sqrt(np.maximum(np.diag(effects.covariance), _variance_without_effect(rows)))
        beyond = np.abs(effects.mean) / se - effects.quantile(
            1 - FALSE_ALARM / (2 * len(names) * len(se))
        )
        if beyond.max() > 0:
            effect = effects.interval(int(beyond.argmax()), rows.info.outcome.unit)
            message = (
                f"Arm '{labels[1 + beyond.argmax()]}' seems to change '{name}' by "
                f"{interval(effect)}, though it cannot. So the arms differ in something that is "
                "not adjusted for, and the other estimates are likely to be biased too. Look for "
                "that confounder, and name it in --adjust."
            )
            yield Notice(NEGATIVE_CONTROL, message, [name])


def _variance_without_effect(rows: Cohort) -> Floats:
    """An arm that by chance had few events, or no large value, would seem to vary too little. So
    each gets the residual variance of all."""
    mass, observed, squares, loadings = rows.total(partial(_sums, rows.info.estimand))
    return np.asarray(squares / observed * loadings / mass**2)


def _sums(estimand: Estimand, block: Block) -> tuple[float, int, float, Floats]:
    follows, seen = 1.0 * block.follows, block.response > 0
    loadings = (follows[:, 1:] - follows[:, :1]) * (block.ipw * estimand.tilt(block))[:, None]
    errors = (block.y - block.received(block.outcome_hat))[seen]
    mass = float(block.weight @ estimand.mass(block))
    return mass, int(seen.sum()), float(errors @ errors), (loadings**2).sum(axis=0)
