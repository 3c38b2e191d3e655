"""How many folds a cohort gets, and whether its arms are large enough for them."""

from dataclasses import dataclass, replace

from itr_dask.cohort import Effort, Fold, folds_of
from itr_dask.intake.stages import at_decision
from itr_dask.intake.study import Study
from itr_dask.nuisance import FEWEST_UNITS
from itr_dask.options import SearchOptions
from itr_dask.problems import InputError


@dataclass(frozen=True)
class FoldPlan:
    search: int
    # The folds that are held out in turn. Empty without validation.
    outer: list[Fold]
    # Whether one held-out part may stand in for those.
    may_hold_out: bool = False

    def suited_to(self, effort: Effort) -> "FoldPlan":
        """For the cohort as it was loaded, whose events have been counted."""
        parts = effort.holdout_parts
        return replace(self, outer=[Fold(0, parts)]) if self.may_hold_out and parts else self

    @property
    def scheme(self) -> str:
        return "held-out part" if len(self.outer) == 1 else f"{len(self.outer)} folds"


def plan_folds(
    options: SearchOptions,
    study: Study,
    searching: bool,
    validating: bool,
    outer: int | None = None,
    may_hold_out: bool = True,
) -> FoldPlan:
    """`outer` is the number of validation folds, unless the user gave one."""
    effort, clusters = study.info.effort, study.encoder.clusters
    search, outer = effort.search_folds, outer or effort.validation_folds
    if clusters:
        most = max(min(clusters.per_arm), FEWEST_UNITS)
        search, outer = min(search, most), min(outer, most)
    search, outer = options.folds or search, options.outer_folds or outer
    used = {"--folds": search if searching else 0, "--outer-folds": outer if validating else 0}
    require_arm_sizes(study, used)
    if not validating:
        return FoldPlan(search, [])
    return FoldPlan(search, folds_of(outer), may_hold_out and options.outer_folds is None)


def require_arm_sizes(study: Study, folds: dict[str, int]) -> None:
    """`folds` maps each flag to the number of folds that it stands for."""
    arms = study.info.labels
    _require(arms, study.observed.tolist(), "rows", folds)
    for stage in study.encoder.stages[1:]:
        with at_decision(stage.options.treatment):
            _require(stage.arms.labels, stage.observed.tolist(), "rows", folds)
    if study.encoder.clusters:
        _require(arms, list(study.encoder.clusters.per_arm), "clusters", folds)


def _require(arms: tuple[str, ...], counts: list[int], unit: str, folds: dict[str, int]) -> None:
    count, arm = min(zip(counts, arms, strict=True))
    start = f"The arm '{arm}' has only {count} {unit if count != 1 else unit[:-1]}"
    if count < FEWEST_UNITS:
        raise InputError(
            f"{start}, too few for cross-validation folds: at least {FEWEST_UNITS} are needed. "
            "Leave the arm out with --where, or merge it with another."
        )
    for flag, needed in folds.items():
        if count < needed:
            raise InputError(
                f"{start}, too few for {needed} folds. Give {flag} {count} or fewer, or leave the "
                "arm out with --where."
            )
