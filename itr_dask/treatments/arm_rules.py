"""Fit a rule among arms to all the rows, and again without each fold that validates it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from itr_dask.cohort import Block, Cohort
from itr_dask.policy import Decision
from itr_dask.results.estimates import TradeOff
from itr_dask.runtime.progress import announce
from itr_dask.search import FinalFit, FoldPlan, Space, Validation, validate
from itr_dask.search.tuning import Choice
from itr_dask.treatments.pricing import Pricing


@dataclass(frozen=True)
class Rules:
    choice: Choice
    # In the units of Outcome.value.
    final: Decision
    validation: Validation | None
    # As in `Tested`.
    prices: dict[str, tuple[float | None, list[TradeOff]]] = field(default_factory=dict)

    @staticmethod
    def fit(cohort: Cohort, space: Space, plan: FoldPlan, limits: Mapping[str, float]) -> "Rules":
        rows = cohort.map(Block.by_precision) if cohort.info.has_later_stages else cohort
        final, validation = _fit_and_validate(rows, space, plan)
        if not (limits and validation):
            return Rules(final.choice, final.decision, validation)
        benefits = [final.decision, *validation.decisions]
        pricing = Pricing.fit(cohort, limits, validation.folds, benefits)
        priced, *by_fold = pricing.priced(benefits)
        units = np.array([cohort.info.further[name].unit for name in limits])
        prices = (pricing.prices[0] * abs(cohort.info.outcome.unit) / units).tolist()
        shown = [None if space.method.is_margin or np.isinf(each) else each for each in prices]
        return Rules(
            final.choice,
            replace(priced, blend=final.decision.blend),
            replace(validation, decisions=by_fold),
            dict(zip(limits, zip(shown, pricing.curves, strict=True), strict=True)),
        )


def on_all_columns(cohort: Cohort, space: Space, plan: FoldPlan) -> Validation:
    """The same procedure, if the rule could use the confounders too."""
    announce("Testing a rule on all columns, for comparison", "comparison")
    return validate(cohort.with_info(visible=len(cohort.info.features)), space, plan)


def _fit_and_validate(
    cohort: Cohort, space: Space, plan: FoldPlan
) -> tuple[FinalFit, Validation | None]:
    final = partial(FinalFit.fit, cohort, space, plan.search)
    if not plan.outer:
        return final(), None
    if len(space.settings) == 1:
        # Neither needs the other's result.
        jobs: list[Callable[[], Any]] = [final, partial(validate, cohort, space, plan)]
        fitted, validation = cohort.blocks.runner.overlap(jobs)
        return fitted, validation
    validation = validate(cohort, space, plan)
    # On a large cohort, a search on most of the rows serves for all of them.
    return final(validation.choices[0] if len(plan.outer) == 1 else None), validation
