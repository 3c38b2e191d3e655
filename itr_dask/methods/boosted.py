"""What the paper's three boosting methods share: parameters, grid and trainer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples, Loss, Trees, boost_each
from itr_dask.methods.method import Method, Parameters, Params
from itr_dask.methods.rounds import first_rounds
from itr_dask.policy import Decision

Share = Annotated[float, Field(gt=0, le=1)]
NotNegative = Annotated[float, Field(ge=0)]
# A decision for each candidate. They have the same targets, weights and bins, and so one matrix.
Fit = Callable[[Cohort, Sequence[Params]], list[Decision]]


class BoostingParameters(Parameters):
    n_estimators: int = Field(100, ge=1, le=100_000)
    learning_rate: Share = 0.1
    max_depth: int = Field(3, ge=1, le=30)
    max_bin: int = Field(256, ge=2, le=65_536)
    min_child_weight: NotNegative | None = None
    gamma: NotNegative | None = None
    reg_lambda: NotNegative | None = None
    reg_alpha: NotNegative | None = None
    max_delta_step: NotNegative | None = None
    subsample: Share | None = None
    colsample_bytree: Share | None = None
    colsample_bylevel: Share | None = None
    colsample_bynode: Share | None = None
    max_leaves: int | None = Field(None, ge=0)
    grow_policy: Literal["depthwise", "lossguide"] | None = None
    max_cat_to_onehot: int | None = Field(None, ge=1)
    max_cat_threshold: int | None = Field(None, ge=1)


_TREE_PARAMETERS = BoostingParameters.model_fields.keys() - {"max_bin"}


def boosting_method(
    name: str,
    fit: Fit,
    parameters: type[BoostingParameters] = BoostingParameters,
    is_margin: bool = False,
    by_arm: bool = False,
) -> Method:
    return Method(
        name,
        partial(_fit_rounds, fit),
        parameters,
        grid=lambda effort: effort.boosting_grid,
        defaults=lambda effort: {"max_bin": effort.boosting_bins},
        path="n_estimators",
        is_margin=is_margin,
        boosts_all=True,
        by_arm=by_arm,
    )


def _fit_rounds(
    fit: Fit, cohort: Cohort, candidates: Sequence[Params], rounds: Sequence[int]
) -> list[list[Decision]]:
    by_matrix: dict[tuple[object, ...], list[int]] = {}
    for index, params in enumerate(candidates):
        shaping = (value for name, value in params.items() if name not in _TREE_PARAMETERS)
        by_matrix.setdefault(tuple(shaping), []).append(index)
    longest: dict[int, Decision] = {}
    for indices in by_matrix.values():
        together = [{**candidates[index], "n_estimators": max(rounds)} for index in indices]
        longest |= zip(indices, fit(cohort, together), strict=True)
    return [[first_rounds(longest[index], count) for count in rounds] for index in sorted(longest)]


def fit_trees(
    cohort: Cohort, examples: Callable[[Block], Examples], loss: Loss, candidates: Sequence[Params]
) -> list[Trees]:
    features, known = cohort.info.features, BoostingParameters.model_fields
    wanted = candidates[0].get("columns", range(len(features)))
    usable = tuple(index for index in wanted if not features[index].needs_pooling)
    columns = usable if len(usable) < len(features) else None
    own = ({name: params[name] for name in params if name in known} for params in candidates)
    specs = [replace(cohort.info.boost_spec(loss, params), columns=columns) for params in own]
    return boost_each(specs, cohort.blocks.map(examples))
