"""What holds for a cohort and for every subset of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.course import StageInfo
from itr_dask.cohort.effort import Effort
from itr_dask.cohort.estimand import Estimand, Everyone
from itr_dask.engine import BoostSpec, BuiltInLoss, Loss, Placement
from itr_dask.policy import Feature
from itr_dask.policy.terms.basis import Factor
from itr_dask.policy.terms.shape import Shape


@dataclass(frozen=True, kw_only=True)
class Setting:
    """All that a learner may know."""

    features: tuple[Feature, ...]
    effort: Effort
    placement: Placement
    seed: int

    @property
    def categorical(self) -> tuple[bool, ...]:
        return tuple(feature.kind == "category" for feature in self.features)

    @property
    def sparse(self) -> frozenset[int]:
        """The features that start at zero and have no gaps, and are skewed as codes and counts."""
        return frozenset(
            index
            for index, each in enumerate(self.features)
            if each.low == each.missing_share == 0 and each.mean < each.sd
        )

    @property
    def tree_columns(self) -> tuple[int, ...]:
        """All but the categories that have too few rows for each level."""
        levels = (len(feature.levels) for feature in self.features)
        return tuple(i for i, count in enumerate(levels) if count <= self.effort.tree_levels)

    def boost_spec(self, loss: Loss | BuiltInLoss, params: Mapping[str, Any]) -> BoostSpec:
        return BoostSpec(
            loss, params, self.categorical, self.seed, many_rows=self.effort.medium_rows
        )


@dataclass(frozen=True)
class OutcomeFindings:
    """What an outcome model found, which later steps need not work out again."""

    # The features that matter, and those in which the outcome is rough, the chief first.
    predictors: Sequence[int] = ()
    rough_features: Sequence[int] = ()
    # Its shapes, and the boxes and ramps that all arms share in it.
    shapes: Sequence[Shape] = ()
    rough_shapes: Sequence[Factor] = ()
    # By how much it makes rows depend on each other, as a factor of a variance.
    design_effect: float = 1.0


@dataclass(frozen=True)
class OutcomeInfo:
    # Outcome.value times this is the outcome as the user gave it. Negative under --minimize.
    unit: float
    binary: bool = False
    # Whether some rows have none.
    has_gaps: bool = False
    # If the rows were sampled by it: what the weights of controls and cases were multiplied by.
    case_weights: tuple[float, float] | None = None
    # Set once Outcome.expected is filled in.
    model: OutcomeFindings | None = None


@dataclass(frozen=True, kw_only=True)
class CohortInfo(Setting):
    # So many of the features, from the first on, may a rule use. The others are confounders.
    visible: int
    # Of the groups.
    labels: tuple[str, ...]
    # In the outcome's own units.
    group_costs: tuple[float, ...]
    outcome: OutcomeInfo
    further: Mapping[str, OutcomeInfo] = field(default_factory=dict)
    estimand: Estimand = field(default_factory=Everyone)
    # Zero if the rows are independent.
    clusters: int
    strata: tuple[int, ...]
    # False if only the propensity of the arm received is known, among more than two.
    knows_all_propensities: bool
    estimates_propensities: bool
    cluster_is_feature: bool
    forbids: bool = False
    # Whether the chances of the arms depend on strata, which need not be features.
    stratified: bool = False
    # Whether the groups are offers, which some rows declined.
    has_offers: bool = False
    # If the rows were sampled by their outcome, and the cases' share of the weight is known.
    prevalence: float | None = None
    # The pooled categories whose levels were found to sway the arm.
    swaying: tuple[int, ...] = ()
    # Every decision of a course of treatment, or none.
    course: tuple[StageInfo, ...] = ()
    # Set if these are the rows that faced one of those: its treatment column.
    stage_name: str | None = None

    @property
    def setting(self) -> Setting:
        return Setting(**{each.name: getattr(self, each.name) for each in fields(Setting)})

    @property
    def is_one_block(self) -> bool:
        return self.placement.fits_in_task(self.placement.rows) and not self.effort.is_large

    @property
    def has_later_stages(self) -> bool:
        """For the rows of one stage. Their outcome is then in part the work of later models."""
        return self.stage_name is not None and self.stage_name != self.course[-1].treatment

    @property
    def hides(self) -> bool:
        return self.visible < len(self.features)

    @property
    def learns_from_scores(self) -> bool:
        """Whether a method gets a made-up trial, in place of the rows as they are."""
        return self.hides or self.has_offers

    @property
    def narrowed(self) -> "CohortInfo":
        """Without the columns that a rule may not use, and what models found in them."""
        if not self.hides:
            return self
        features = self.features[: self.visible]
        levels = max(len(each.levels) for each in features)
        return replace(
            self,
            features=features,
            effort=replace(self.effort, features=self.visible, levels=levels),
            outcome=replace(self.outcome, model=None),
            swaying=(),
        )

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    @property
    def groups(self) -> int:
        return len(self.labels)

    @property
    def design_effect(self) -> float:
        return self.outcome.model.design_effect if self.outcome.model else 1.0

    @property
    def costs(self) -> Floats:
        """In the units of Outcome.value."""
        return np.array([cost / abs(self.outcome.unit) for cost in self.group_costs])
