"""The JSON of train and evaluate. docs/results.md describes each key."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.evaluation.sensitivity import assess_sensitivity
from itr_dask.evaluation.targeting import assess_targeting
from itr_dask.evaluation.value import KEYS, assess_value, gain_over_random
from itr_dask.methods.decision import best_arm
from itr_dask.options import CohortOptions
from itr_dask.problems import Notice
from itr_dask.progress import announce
from itr_dask.workflows.preparation import Prepared, diagnose


@dataclass(frozen=True)
class Tested:
    """Rows with out-of-sample scores and expected outcomes."""

    rows: Cohort
    # Rows in different folds, out of this many, were scored by different rules.
    folds: int
    scheme: str
    # Under a budget: its share, and the same rows with the scores of those left out at zero.
    budget: tuple[float, Cohort] | None = None


def summarise(
    fitted: dict[str, Any],
    options: CohortOptions,
    prepared: Prepared,
    scores: Callable[[Block], Floats],
    tested: Tested | None,
    notices: list[Notice],
) -> dict[str, Any]:
    """`fitted` holds the keys that describe the rule, and `scores` applies it."""
    cohort = prepared.cohort
    labels = cohort.facts.schema.arms.labels
    diagnostics, warnings = diagnose(prepared, with_outcome_models=tested is not None)
    estimates: dict[str, Any] = dict.fromkeys([*KEYS, "gain_over"])
    validation = budget = targeting = sensitivity = None
    if tested:
        announce("Estimating the rule's value")
        clipped_at = prepared.bound if prepared.estimated else 0.0
        treated = tested.budget[1] if tested.budget else tested.rows
        estimates, doubts = assess_value(cohort, treated, clipped_at, warnings)
        if tested.budget:
            budget = {"share": tested.budget[0], "gain_over_random": gain_over_random(treated)}
        warnings += doubts
        validation = {"scheme": tested.scheme, "rows": tested.rows.count()}
        targeting = assess_targeting(
            tested.rows.net_of_costs(), tested.folds, fitted["score_kind"] == "margin"
        )
        sensitivity = assess_sensitivity(treated, estimates["gain_over"])
    sent = cohort.total(lambda b: np.bincount(best_arm(scores(b)), b.weight, len(labels)))
    return {
        **fitted,
        **prepared.describe(options),
        "validation": validation,
        **estimates,
        "budget": budget,
        "shares": dict(zip(labels, (sent / sent.sum()).tolist(), strict=True)),
        "drivers": None,
        "simple_rule": None,
        "warnings": [asdict(notice) for notice in dict.fromkeys([*notices, *warnings])],
        "diagnostics": diagnostics | {"targeting": targeting, "sensitivity": sensitivity},
    }
