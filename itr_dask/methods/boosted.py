"""What the paper's three boosting methods share: parameters, grid and trainer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples, Loss, Trees, boost
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Method, Parameters, Params

Share = Annotated[float, Field(gt=0, le=1)]
NotNegative = Annotated[float, Field(ge=0)]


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


def boosting_method(
    name: str,
    fit: Callable[[Cohort, Params], Decision],
    parameters: type[BoostingParameters] = BoostingParameters,
    is_margin: bool = False,
) -> Method:
    return Method(
        name,
        partial(_fit_rounds, fit),
        parameters,
        grid=lambda size: size.boosting_grid,
        defaults=lambda size: {"max_bin": size.boosting_bins},
        path="n_estimators",
        is_margin=is_margin,
        boosts_all=True,
    )


def _fit_rounds(
    fit: Callable[[Cohort, Params], Decision], cohort: Cohort, params: Params, rounds: Sequence[int]
) -> list[Decision]:
    longest = fit(cohort, {**params, "n_estimators": max(rounds)})
    return [longest.first(count) for count in rounds]


def fit_trees(
    cohort: Cohort,
    examples: Callable[[Block], Examples],
    loss: Loss,
    params: Params,
) -> Trees:
    own = {name: value for name, value in params.items() if name in BoostingParameters.model_fields}
    spec, features = cohort.info.boost_spec(loss, own), cohort.info.schema.features
    if any(feature.needs_pooling for feature in features):
        columns = tuple(index for index, each in enumerate(features) if not each.needs_pooling)
        spec = replace(spec, columns=columns)
    return boost(spec, cohort.blocks.map(examples))
