"""The members of the blend, from the outcome model and from its residuals."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort, Facts
from itr_dask.engine.recipe import Examples, Recipe
from itr_dask.engine.trees import Trees
from itr_dask.linear.basis import Basis, Shape
from itr_dask.linear.candidates import Form
from itr_dask.linear.fitting import smooth_of
from itr_dask.linear.ridge import response
from itr_dask.linear.smooth import Smooth
from itr_dask.methods import direct_two
from itr_dask.methods.auto.residuals import (
    ProjectedError,
    balancing_weight,
    residual,
    residual_examples,
)
from itr_dask.methods.boosted import fit_trees
from itr_dask.methods.coding import against_reference, vertex_scores
from itr_dask.methods.decision import Decision, LinearMember, TreeMember
from itr_dask.methods.method import Params
from itr_dask.nuisance.models import arm_codes
from itr_dask.nuisance.screening import promising_columns
from itr_dask.nuisance.stack import Stack

# A feature is kept if it has at least this share of the best feature's gain in the trees, or of
# its variance in the smooth model. Noise alone earns a feature much more of the first.
REAL_GAIN, REAL_VARIANCE = 0.2, 0.01
MOST_KEPT = 20
CHANCE_CHI_SQUARE = 12


@dataclass(frozen=True)
class RiskDifference:
    """From a logistic outcome model. It is no sum of members, so a rule cannot keep it as it is."""

    stack: Stack
    unit: float

    def scores(self, x: Floats) -> Floats:
        risks = response(self.stack.layers(x).sum(axis=2), logistic=True)
        return risks @ against_reference(risks.shape[1]) / self.unit


Model = Decision | RiskDifference
# For each member, its variants from the simplest on. Cross-validation picks one.
Variants = dict[str, Sequence[Model]]


def outcome_members(stack: Stack, outcome_unit: float) -> Variants:
    """Differences between the arms of the outcome model, without and with its trees."""
    if stack.problem.logistic:
        plain = Stack(stack.problem, stack.smooth)
        return {
            "smooth": [RiskDifference(plain, outcome_unit)],
            "indirect": [RiskDifference(stack, outcome_unit)],
        }
    smooth = as_decision(stack.smooth, stack.problem.arm_codes)
    by_arm = zip(stack.by_arm, against_reference(len(stack.by_arm)), strict=True)
    trees = [TreeMember(trees, row[None]) for trees, row in by_arm if trees]
    return {"smooth": [smooth], "indirect": [Decision.of(*smooth.members, *trees)]}


def residual_members(rows: Cohort, shapes: Sequence[Shape], given: Params) -> Variants:
    count = rows.count()
    codes = arm_codes(np.ones(rows.facts.arms))
    fit = fit_residual_smooth(rows, shapes, codes)
    smooth = as_decision(fit, codes)
    params = _tree_params(count) | dict(given)
    steps = sorted({max(1, round(params["n_estimators"] * 0.6**power)) for power in range(7)})
    examples = partial(residual_examples, rows.facts)
    start = _mean_effect(rows, examples)
    loss, to_scores = ProjectedError(rows.facts.arms - 1), vertex_scores(rows.facts.arms)

    def boosted(columns: tuple[int, ...] | None, **changes: Any) -> Trees:
        return fit_trees(rows, lambda b: _from(start, examples(b)), loss, params | changes, columns)

    def staged(trees: Trees) -> list[Decision]:
        return [Decision.of(TreeMember(trees.first(step), to_scores)) for step in steps]

    recipe = Recipe(loss, params, rows.facts.schema.categorical, rows.facts.seed)
    promising = promising_columns(recipe, rows, examples, fit.clear_features())
    wide = boosted(promising)
    kept = _real_features(wide.first(steps[len(steps) // 3]), smooth)
    depths = (
        [given["max_depth"]] if "max_depth" in given else [params["max_depth"] + d for d in (-1, 1)]
    )
    narrow = [variant for depth in depths for variant in staged(boosted(kept, max_depth=depth))]
    margin = direct_two.fit_on_residuals(rows, residual, params, kept)
    pruning = {"gamma": chance_gain(rows), "learning_rate": 0.3, "max_depth": 5, "subsample": 0.9}
    pruned = boosted(promising, **pruning | {"n_estimators": 20} | dict(given))
    return {
        "pruned-trees": [Decision.of(TreeMember(pruned, to_scores))],
        "residual-smooth": [smooth],
        "residual-trees": staged(wide),
        "selected-trees": narrow,
        "direct-2": [margin.first(step) for step in steps],
    }


def fit_residual_smooth(
    rows: Cohort, shapes: Sequence[Shape], codes: Floats, free_parts: bool = True
) -> Smooth:
    facts = rows.facts
    left = rows.map(lambda b: b.having(outcome=residual(b), weight=balancing_weight(facts, b)))
    form = Form(shapes, curved_pairs=True, free_parts=free_parts)
    return smooth_of(left, form, lambda block: codes[block.arm])


def as_decision(fit: Smooth, codes: Floats) -> Decision:
    """The differences between the arms. `codes` holds each arm's multipliers."""
    weights = fit.weights(codes.shape[1]) @ codes.T @ against_reference(len(codes))
    return Decision.of(LinearMember(fit.basis, weights))


def _tree_params(rows: int) -> dict[str, Any]:
    small, large = rows < 3_000, rows >= 30_000
    return {
        "n_estimators": 80 if small else 150,
        "learning_rate": 0.1,
        "max_depth": 3 if small else 5 if large else 4,
        "max_bin": 128 if small else 256,
        "min_child_weight": 2 * min(20, max(4, rows // 100)),
        "reg_lambda": 10,
        "subsample": 1.0 if large else 0.7,
    }


def chance_gain(rows: Cohort) -> float:
    """What the best of many splits would gain from noise alone."""
    (squares, weight), arms = rows.total(partial(_noise_sums, rows.facts)), rows.facts.arms
    return CHANCE_CHI_SQUARE * 2 * (arms / (arms - 1)) ** 2 * squares / weight


def _noise_sums(facts: Facts, block: Block) -> tuple[float, float]:
    weight, noise = balancing_weight(facts, block), block.outcome - block.received(block.expected)
    return float(np.sum((weight * noise) ** 2)), float(weight.sum())


def _mean_effect(rows: Cohort, examples: Callable[[Block], Examples]) -> Floats:
    def sums(block: Block) -> tuple[Floats, float]:
        part = examples(block)
        return part.weight @ part.target, float(part.weight.sum())

    total, weight = rows.total(sums)
    return total / weight * (rows.facts.arms - 1)


def _from(start: Floats, examples: Examples) -> Examples:
    """Trees start from the average effect, and so spend themselves only on how it varies."""
    return replace(examples, start=np.tile(start, (len(examples), 1)))


def _real_features(trees: Trees, smooth: Decision) -> tuple[int, ...]:
    """Those that matter to the trees or to the smooth model."""
    sizes: Counter[int] = Counter()
    for member in smooth.members:
        if isinstance(member, LinearMember) and isinstance(member.design, Basis):
            for features, weights in zip(member.design.features(), member.weights, strict=True):
                sizes.update(dict.fromkeys(features, weights @ weights))
    kept = _leading(Counter(trees.gains()), REAL_GAIN) | _leading(sizes, REAL_VARIANCE)
    return tuple(sorted(kept)) or (0,)


def _leading(amounts: Counter[int], share: float) -> set[int]:
    best = amounts.most_common(MOST_KEPT)
    return {feature for feature, amount in best if amount > share * best[0][1]}
