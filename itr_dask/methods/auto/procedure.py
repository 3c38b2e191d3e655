"""The method itself: its parameters, and which way a cohort's members are fitted."""

from collections.abc import Sequence

from pydantic import Field

from itr_dask.cohort import Cohort
from itr_dask.methods.auto import across_folds, stages
from itr_dask.methods.boosted import BoostingParameters, Share
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Method, Params


class AutoParameters(BoostingParameters):
    """For the trees on the residuals. Unless they are given, auto chooses them."""

    n_estimators: int | None = Field(None, ge=1, le=100_000)  # type: ignore[assignment]
    learning_rate: Share | None = None  # type: ignore[assignment]
    max_depth: int | None = Field(None, ge=1, le=30)  # type: ignore[assignment]
    max_bin: int | None = Field(None, ge=2, le=65_536)  # type: ignore[assignment]


def fit(cohort: Cohort, params: Params, steps: Sequence[None]) -> list[Decision]:
    way = stages if cohort.info.size.is_large else across_folds
    return [way.fit(cohort, params)]


METHOD = Method("auto", fit, AutoParameters)
