"""The rule from all the rows."""

from dataclasses import dataclass

from itr_dask.cohort import Cohort
from itr_dask.policy import Decision
from itr_dask.runtime.progress import announce
from itr_dask.runtime.resuming import resumable
from itr_dask.search.space import Space
from itr_dask.search.tuning import Choice, choose


@dataclass(frozen=True)
class FinalFit:
    choice: Choice
    # In the units of Outcome.value.
    decision: Decision

    @staticmethod
    @resumable
    def fit(cohort: Cohort, space: Space, folds: int, choice: Choice | None = None) -> "FinalFit":
        """To all the rows. Without a `choice`, it searches them first."""
        if choice is None:
            if len(space.settings) > 1:
                announce(f"Searching {len(space.settings)} settings in {folds} folds", "search")
            choice = choose(cohort, space, folds)
        params, which = dict(choice.params), ""
        if choice.columns:
            params["columns"] = choice.columns
            which = f" on the {len(choice.columns)} features that matter"
        announce(f"Fitting the final rule{which}", "final")
        return FinalFit(choice, space.method.fit(cohort.spread(), params))
