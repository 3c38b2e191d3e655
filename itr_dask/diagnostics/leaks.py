"""Find a feature that all but determines the treatment or the outcome."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo, mix
from itr_dask.problems import Notice, quoted

# Shares of the variance that one feature explains.
TREATMENT_LEAK = 0.9
OUTCOME_LEAK = 0.95
FEWEST_PAIRS = 30


def find_leaks(sample: Cohort) -> list[Notice]:
    schema = sample.info.schema
    names = np.array(schema.names)
    explained = sample.sample(sample.info.size.check_rows).whole(
        partial(explained_shares, sample.info)
    )
    advice = "If it was recorded with or after the treatment, leave it out with --exclude."
    leaks = {
        "treatment": names[(explained[:, :-1] >= TREATMENT_LEAK).any(axis=1)],
        "outcome": names[explained[:, -1] >= OUTCOME_LEAK],
    }
    return [
        Notice(
            "possible-leak",
            f"The {role} is all but determined by {quoted(found)}. {advice}",
            found.tolist(),
        )
        for role, found in leaks.items()
        if len(found)
    ]


def explained_shares(info: CohortInfo, block: Block) -> Floats:
    """Features by arms and then the outcome: the share of variance that the feature explains.

    With rows sorted by a feature, half the mean squared step between neighbours estimates the
    variance that it leaves. This is Rice's (1984) estimator. It needs no model, and suits numbers,
    categories and gaps alike.
    """
    block = block[np.argsort(mix(block.row))]
    targets = np.column_stack([block.arm[:, None] == np.arange(info.arms), block.outcome])
    variance = targets.var(axis=0, ddof=1)
    shares = np.zeros((block.x.shape[1], targets.shape[1]))
    for share, column in zip(shares, block.x.T, strict=True):
        order = np.argsort(column, kind="stable")
        steps = np.diff(targets[order], axis=0)
        if info.clusters:
            # Rows of one cluster are alike for other reasons.
            steps = steps[np.diff(block.cluster[order]) != 0]
        if len(steps) >= FEWEST_PAIRS:
            left = (steps**2).mean(axis=0) / 2
            share[:] = 1 - np.divide(left, variance, out=np.ones_like(left), where=variance > 0)
    return shares
