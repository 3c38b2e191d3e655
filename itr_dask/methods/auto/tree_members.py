"""The members that are boosted trees on the R-loss."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from itr_dask.cohort import Block, Cohort, CohortInfo, ExampleSet, Fold
from itr_dask.engine import BoostSpec, Examples, Trees, boost
from itr_dask.methods.auto.assembly import with_average_effect
from itr_dask.methods.auto.r_loss import RLoss, overlap_weight, r_learner_examples
from itr_dask.methods.coding import vertex_to_cate
from itr_dask.methods.method import Params
from itr_dask.nuisance import promising_columns
from itr_dask.policy import Decision, LinearMember, TreeMember
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.levels import Levels
from itr_dask.runtime.caching import cached_property

# A feature is selected if it has at least this share of the best feature's gain in the trees, or
# of its variance in the additive members. Noise alone earns a feature much more of the first.
REAL_GAIN, REAL_VARIANCE = 0.05, 0.01
MOST_SELECTED = 20
NULL_CHI_SQUARE = 12
PATIENCE = 6
STAGES = (0.06, 0.12, 0.25, 0.5, 1.0)

# For each member, its variants from the simplest on. Held-out rows pick one.
Variants = dict[str, list[Decision]]


@dataclass(frozen=True)
class TreeMembers:
    """Fitted without the fold. If that is large enough, it stops them early."""

    rows: Cohort
    fold: Fold
    # The blend of the additive members, and the features that matter to it.
    additive: Decision
    features: set[int]
    given: Params

    def fit(self, names: Collection[str]) -> Variants:
        fits: dict[str, Callable[[], list[Decision]]] = {
            "correcting-trees": self._correcting,
            "selected-trees": self._selected,
            "pruned-trees": lambda: self._with_levels(self._staged(self._pruned)[-1:]),
        }
        return {name: fit() for name, fit in fits.items() if name in names and self._columns}

    def _correcting(self) -> list[Decision]:
        depth = self._params["max_depth"] - 1
        return self._staged(self._boosted(self.additive, self._columns, max_depth=depth))

    def _selected(self) -> list[Decision]:
        """On only the features that matter to the pruned trees or to the additive members."""
        sizes: Counter[int] = Counter()
        for member in self.additive.members:
            if isinstance(member, LinearMember) and isinstance(member.design, Basis):
                for features, weights in zip(member.design.features(), member.weights, strict=True):
                    sizes.update(dict.fromkeys(features, weights @ weights))
        kept = _leading(Counter(self._pruned.gains()), REAL_GAIN) | _leading(sizes, REAL_VARIANCE)
        columns = tuple(sorted(kept.intersection(self._columns))) or self._columns[:1]
        depth = self._params["max_depth"] + self._stops
        return self._with_levels(self._staged(self._boosted(self._flat, columns, max_depth=depth)))

    @cached_property
    def _pruned(self) -> Trees:
        pruning = {"gamma": null_split_gain(self._training), "learning_rate": 0.3, "max_depth": 5}
        if not self._stops:
            pruning |= {"subsample": 0.9, "n_estimators": 20}
        return self._boosted(self._flat, self._columns, **pruning)

    @cached_property
    def _training(self) -> Cohort:
        return self.rows.training(self.fold)

    @cached_property
    def _stops(self) -> bool:
        return self.rows.info.effort.stops_early and "n_estimators" not in self.given

    @cached_property
    def _params(self) -> dict[str, Any]:
        return self.rows.info.effort.r_learner_trees(self._training.count())

    @cached_property
    def _spec(self) -> BoostSpec:
        return self.rows.info.boost_spec(RLoss(self.rows.info.groups - 1), self._params)

    @cached_property
    def _columns(self) -> tuple[int, ...]:
        left = partial(_started, self.additive)
        return promising_columns(self._spec, _examples(self._training), left, self.features)

    @cached_property
    def _flat(self) -> Decision:
        """The average effect and the levels' effects, which trees need not or cannot learn."""
        levels = tuple(
            member
            for member in self.additive.members
            if isinstance(member, LinearMember) and isinstance(member.design, Levels)
        )
        return with_average_effect(self._training, Decision(levels, 0 * self.additive.intercept))

    def _boosted(self, start: Decision, columns: tuple[int, ...], **changes: Any) -> Trees:
        params = self._params | changes | dict(self.given)
        patience = PATIENCE if self._stops else None
        spec = replace(self._spec, params=params, columns=columns, patience=patience)
        training, held_out = (
            _examples(side).blocks.map(partial(_started, start))
            for side in (self._training, self.rows.held_out(self.fold))
        )
        return boost(spec, training, held_out if self._stops else None)

    def _staged(self, trees: Trees) -> list[Decision]:
        """After ever more rounds, unless those were given or the trees stopped by themselves."""
        shares = STAGES[-1:] if self._stops or "n_estimators" in self.given else STAGES
        to_cate = vertex_to_cate(self.rows.info.groups)
        stages = (trees.first(ceil(share * trees.rounds)) for share in shares)
        return [Decision.of(TreeMember(stage, to_cate)) for stage in stages]

    def _with_levels(self, variants: list[Decision]) -> list[Decision]:
        return [variant + self._flat for variant in variants]


def _examples(rows: Cohort) -> ExampleSet:
    return rows.examples(partial(r_learner_examples, rows.info))


def _started(start: Decision, examples: Examples) -> Examples:
    to_margins = np.linalg.inv(vertex_to_cate(len(start.intercept) + 1))
    return examples.having(offset=start.predict(examples.x) @ to_margins)


def null_split_gain(rows: Cohort) -> float:
    """What the best of many splits would gain from noise alone."""
    (squares, weight), arms = rows.total(partial(_noise_sums, rows.info)), rows.info.groups
    return NULL_CHI_SQUARE * 2 * (arms / (arms - 1)) ** 2 * squares / weight


def _noise_sums(info: CohortInfo, block: Block) -> tuple[float, float]:
    weight = overlap_weight(info, block)
    return float(np.sum((weight * block.residual) ** 2)), float(weight.sum())


def _leading(amounts: Counter[int], share: float) -> set[int]:
    best = amounts.most_common(MOST_SELECTED)
    return {feature for feature, amount in best if amount > share * best[0][1]}
