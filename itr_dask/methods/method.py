"""What a method tells the rest of the package about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pydantic import BaseModel, ConfigDict

from itr_dask.cohort import Cohort, CohortInfo, Effort, Fold
from itr_dask.cohort.compliers import of_compliers
from itr_dask.intake.study import Study
from itr_dask.methods.visible import across_strata, as_trial, with_a_choice
from itr_dask.notices import Notice
from itr_dask.policy import Decision, Feature
from itr_dask.policy.schema import MOST_UNPOOLED_LEVELS
from itr_dask.problems import InputError, quoted

Params = Mapping[str, Any]
Grid = dict[str, list[Any]]
# For one candidate: a decision for each of the values given for the method's `path` parameter.
FitPath = Callable[[Cohort, Params, Sequence[Any]], list[Decision]]
FitPaths = Callable[[Cohort, Sequence[Params], Sequence[Any]], list[list[Decision]]]


def one_by_one(fit: FitPath) -> FitPaths:
    """For a method whose candidates share no work."""
    return partial(_one_by_one, fit)


def _one_by_one(
    fit: FitPath, cohort: Cohort, candidates: Sequence[Params], steps: Sequence[Any]
) -> list[list[Decision]]:
    return [fit(cohort, params, steps) for params in candidates]


class Parameters(BaseModel):
    """The names, ranges and defaults of a method's parameters. None means XGBoost's default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True)
class Method:
    name: str
    fit_paths: FitPaths
    parameters: type[Parameters] = Parameters
    # The values to search, simplest first: ties go to the first.
    grid: Callable[[Effort], Grid] = lambda effort: {}
    # Defaults that depend on the cohort's size.
    defaults: Callable[[Effort], Params] = lambda effort: {}
    # The parameter for which one fit serves every value, such as the number of rounds.
    path: str | None = None
    # Whether the score is only a margin, and not a benefit in the outcome's units.
    is_margin: bool = False
    # Whether held-out rows set the size of its scores, which are then small where it knows little.
    is_calibrated: bool = False
    # Whether XGBoost gets every feature of a large cohort, which takes more memory.
    boosts_all: bool = False
    # Whether it boosts on each arm's rows apart.
    by_arm: bool = False
    # Whether it pools the levels of a category, and so can use thousands.
    pools_levels: bool = False
    most_rows: int | None = None
    most_arms: int | None = None

    def objection(self, rows: int, arms: int) -> str | None:
        """Why the method cannot take such a cohort, if it cannot."""
        if self.most_arms and arms > self.most_arms:
            return f"{self.name} handles {self.most_arms} arms, and the cohort has {arms}"
        if self.most_rows and rows > self.most_rows:
            return f"{self.name} handles up to {self.most_rows:,} rows, and the cohort has {rows:,}"
        return None

    def copies_rows(self, study: Study, in_folds: bool) -> bool:
        """Whether XGBoost gets a copy of much of the cohort. For a rare arm or event, that may be
        the sample of a search."""
        copies = study.has_rare_cell or not self._weighs_folds(study.info)
        return self.boosts_all and in_folds and copies

    def _weighs_folds(self, info: CohortInfo) -> bool:
        """Weights spare no copy where some rows or columns must be left out anyway."""
        pooled = any(each.needs_pooling for each in info.features)
        selects = self.by_arm or info.outcome.has_gaps or pooled or info.forbids
        selects |= info.learns_from_scores
        return self.boosts_all and info.placement.folds_are_weights and not selects

    def check_features(self, features: Sequence[Feature]) -> list[Notice]:
        unused = [each.name for each in features if each.needs_pooling and not self.pools_levels]
        reason = (
            f"Only auto can base a rule on a category with over {MOST_UNPOOLED_LEVELS:,} levels"
        )
        if len(unused) == len(features):
            raise InputError(f"{reason}, and {self.name} has no other feature. Use --method auto.")
        message = f"{reason}. With {self.name}, only the estimates adjust for {quoted(unused)}."
        return [Notice("feature-left-out", message, unused)] if unused else []

    def check_confounders(self, confounders: Sequence[Feature]) -> list[Notice]:
        unused = [each.name for each in confounders if each.needs_pooling and not self.pools_levels]
        message = (
            f"The arm depends on {quoted(unused)}, whose levels are too many for {self.name} to "
            "allow for. Its scores may have the wrong sign. Use --method auto, or group the levels."
        )
        return [Notice("left-out-confounder", message, unused)] if unused else []

    def fit_each(
        self, cohort: Cohort, candidates: Sequence[Params], steps: Sequence[Any]
    ) -> list[list[Decision]]:
        """Candidates by steps."""
        cohort = with_a_choice(of_compliers(cohort, for_learning=True).observed(weighted=True))
        if not (counts := cohort.group_counts()).all():
            raise InputError(
                f"The arm '{cohort.info.labels[counts.argmin()]}' has no rows in one "
                "of the training folds. Leave it out with --where, or use more folds."
            )
        if not cohort.info.learns_from_scores:
            return self._net_of_costs(across_strata(cohort), candidates, steps)
        paths = self._net_of_costs(as_trial(cohort), candidates, steps)
        if not cohort.info.hides:
            return paths
        return [[each.on_first(cohort.info.visible) for each in path] for path in paths]

    def _net_of_costs(
        self, cohort: Cohort, candidates: Sequence[Params], steps: Sequence[Any]
    ) -> list[list[Decision]]:
        if self.is_margin:
            return self.fit_paths(cohort.net_of_costs(), candidates, steps)
        # A known cost need not be learned: it comes straight off an estimated benefit.
        extra_cost = cohort.info.costs[1:] - cohort.info.costs[0]
        return [
            [replace(each, intercept=each.intercept - extra_cost) for each in path]
            for path in self.fit_paths(cohort, candidates, steps)
        ]

    def fit(self, cohort: Cohort, params: Params) -> Decision:
        return self.fit_each(cohort, [params], [params[self.path] if self.path else None])[0][0]

    def fit_without(self, fold: Fold, cohort: Cohort, params: Params) -> Decision:
        if self._weighs_folds(cohort.info):
            return self.fit(cohort.map(fold.weightless), params)
        return self.fit(cohort.training(fold), params)
