"""The members of the blend, from the outcome model and from its residuals."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.engine import Examples, Trees
from itr_dask.methods import direct_two
from itr_dask.methods.auto.r_loss import RLoss, overlap_weight, r_learner_examples, residual
from itr_dask.methods.boosted import fit_trees
from itr_dask.methods.coding import against_reference, vertex_to_cate
from itr_dask.methods.decision import Decision, LinearMember, TreeMember
from itr_dask.methods.method import Params
from itr_dask.nuisance import Stack, arm_codes, promising_columns
from itr_dask.regression import Basis, Shape, SplineFit, SplineSpec, response, spline_regression

# A feature is kept if it has at least this share of the best feature's gain in the trees, or of
# its variance in the spline model. Noise alone earns a feature much more of the first.
REAL_GAIN, REAL_VARIANCE = 0.2, 0.01
MOST_KEPT = 20
TREES = {"learning_rate": 0.1, "reg_lambda": 10}
NULL_CHI_SQUARE = 12


@dataclass(frozen=True)
class RiskDifference:
    """From a logistic outcome model. It is no sum of members, so a rule cannot keep it as it is."""

    stack: Stack
    unit: float

    def cate(self, x: Floats) -> Floats:
        risks = response(self.stack.layers(x).sum(axis=2), logistic=True)
        return risks @ against_reference(risks.shape[1]) / self.unit


Model = Decision | RiskDifference
# For each member, its variants from the simplest on. Cross-validation picks one.
Variants = dict[str, Sequence[Model]]


def outcome_members(stack: Stack, outcome_unit: float) -> Variants:
    """Differences between the arms of the outcome model, without and with its trees."""
    if stack.spec.logistic:
        plain = Stack(stack.spec, stack.smooth)
        return {
            "smooth": [RiskDifference(plain, outcome_unit)],
            "indirect": [RiskDifference(stack, outcome_unit)],
        }
    smooth = as_decision(stack.smooth, stack.spec.arm_codes)
    by_arm = zip(stack.by_arm, against_reference(len(stack.by_arm)), strict=True)
    trees = [TreeMember(trees, row[None]) for trees, row in by_arm if trees]
    return {"smooth": [smooth], "indirect": [Decision.of(*smooth.members, *trees)]}


def r_learner_members(rows: Cohort, shapes: Sequence[Shape], given: Params) -> Variants:
    codes = arm_codes(np.ones(rows.info.arms))
    fit = fit_r_spline(rows, shapes, codes)
    smooth = as_decision(fit, codes)
    params: dict[str, Any] = TREES | rows.info.size.r_learner_trees(rows.count()) | dict(given)
    steps = sorted({max(1, round(params["n_estimators"] * 0.6**power)) for power in range(7)})
    examples = partial(r_learner_examples, rows.info)
    start = _mean_effect(rows, examples)
    loss, to_cate = RLoss(rows.info.arms - 1), vertex_to_cate(rows.info.arms)

    def boosted(columns: tuple[int, ...] | None, **changes: Any) -> Trees:
        return fit_trees(rows, lambda b: _from(start, examples(b)), loss, params | changes, columns)

    def staged(trees: Trees) -> list[Decision]:
        return [Decision.of(TreeMember(trees.first(step), to_cate)) for step in steps]

    spec = rows.info.boost_spec(loss, params)
    promising = promising_columns(spec, rows, examples, fit.clear_features())
    wide = boosted(promising)
    kept = _real_features(wide.first(steps[len(steps) // 3]), smooth)
    depths = (
        [given["max_depth"]] if "max_depth" in given else [params["max_depth"] + d for d in (-1, 1)]
    )
    narrow = [variant for depth in depths for variant in staged(boosted(kept, max_depth=depth))]
    margin = direct_two.fit_on_residuals(rows, residual, params, kept)
    pruning = {
        "gamma": null_split_gain(rows),
        "learning_rate": 0.3,
        "max_depth": 5,
        "subsample": 0.9,
    }
    pruned = boosted(promising, **pruning | {"n_estimators": 20} | dict(given))
    return {
        "pruned-trees": [Decision.of(TreeMember(pruned, to_cate))],
        "residual-smooth": [smooth],
        "residual-trees": staged(wide),
        "selected-trees": narrow,
        "direct-2": [margin.first(step) for step in steps],
    }


def fit_r_spline(
    rows: Cohort, shapes: Sequence[Shape], codes: Floats, free_parts: bool = True
) -> SplineFit:
    info = rows.info
    left = rows.map(lambda b: b.having(outcome=residual(b), weight=overlap_weight(info, b)))
    form = SplineSpec(shapes, curved_pairs=True, free_parts=free_parts)
    return spline_regression(left, form, lambda block: codes[block.arm])


def as_decision(fit: SplineFit, codes: Floats) -> Decision:
    """The differences between the arms. `codes` holds each arm's multipliers."""
    weights = fit.weights(codes.shape[1]) @ codes.T @ against_reference(len(codes))
    return Decision.of(LinearMember(fit.basis, weights))


def null_split_gain(rows: Cohort) -> float:
    """What the best of many splits would gain from noise alone."""
    (squares, weight), arms = rows.total(partial(_noise_sums, rows.info)), rows.info.arms
    return NULL_CHI_SQUARE * 2 * (arms / (arms - 1)) ** 2 * squares / weight


def _noise_sums(info: CohortInfo, block: Block) -> tuple[float, float]:
    weight = overlap_weight(info, block)
    return float(np.sum((weight * block.residual) ** 2)), float(weight.sum())


def _mean_effect(rows: Cohort, examples: Callable[[Block], Examples]) -> Floats:
    def sums(block: Block) -> tuple[Floats, float]:
        part = examples(block)
        return part.weight @ part.target, float(part.weight.sum())

    total, weight = rows.total(sums)
    return total / weight * (rows.info.arms - 1)


def _from(start: Floats, examples: Examples) -> Examples:
    """Trees start from the average effect, and so spend themselves only on how it varies."""
    return replace(examples, start=np.tile(start, (len(examples), 1)))


def _real_features(trees: Trees, smooth: Decision) -> tuple[int, ...]:
    """Those that matter to the trees or to the spline model."""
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
