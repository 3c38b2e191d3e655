"""What the paper's three boosting methods share: parameters, grid and trainer."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.engine.boosting import boost
from itr_dask.engine.recipe import Examples, Loss, Recipe
from itr_dask.engine.trees import Trees
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Grid, Method, Parameters, Params, Size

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


def _grid(size: Size) -> Grid:
    return {
        "max_depth": [1, 2, 3] if size.rows < 20_000 else [2, 4, 6],
        "learning_rate": [0.1, 0.3],
        "n_estimators": [10, 25, 50, 100] if size.rows < 5_000 else [10, 25, 50, 100, 200],
    }


def _defaults(size: Size) -> Params:
    # On few rows, the time goes into the bins, and finer ones would only fit noise.
    return {"max_bin": 64 if size.rows < 5_000 else 256}


def boosting_method(
    name: str,
    fit: Callable[[Cohort, Params], Decision],
    parameters: type[BoostingParameters] = BoostingParameters,
    is_margin: bool = False,
) -> Method:
    path = partial(_fit_rounds, fit)
    return Method(
        name, path, parameters, _grid, _defaults, "n_estimators", is_margin, boosts_all=True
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
    columns: tuple[int, ...] | None = None,
) -> Trees:
    own = {name: value for name, value in params.items() if name in BoostingParameters.model_fields}
    recipe = Recipe(loss, own, cohort.facts.schema.categorical, cohort.facts.seed, columns=columns)
    return boost(recipe, cohort.blocks.map(examples))
