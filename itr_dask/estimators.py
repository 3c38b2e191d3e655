"""The paper's three methods as scikit-learn estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, TypeAlias

import dask.dataframe as dd
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from itr_dask import api
from itr_dask.engine import current_runner
from itr_dask.evaluation import ipw_value
from itr_dask.options import CohortOptions, EvaluateOptions, parse
from itr_dask.problems import InputError
from itr_dask.rule import fitted
from itr_dask.tables import open_table
from itr_dask.workflows.evaluate import options_for, prepare_scored

Frame: TypeAlias = pd.DataFrame | dd.DataFrame


@dataclass(eq=False, repr=False, kw_only=True)
class _Boosting(BaseEstimator):  # type: ignore[misc]
    """One fit with the given parameters. None leaves a parameter at its default."""

    _method: ClassVar[str]

    treatment: str = "treatment"
    outcome: str = "outcome"
    features: Sequence[str] | None = None
    exclude: Sequence[str] | None = None
    id: str | None = None
    cluster: str | None = None
    weight: str | None = None
    reference: object = None
    propensity: str | Mapping[Any, float] = "estimate"
    minimize: bool = False
    positive: object = None
    event: str | None = None
    censored: str | None = None
    event_codes: Sequence[object] | None = None
    competing: Sequence[object] | None = None
    missing_outcome: str = "adjust"
    accept: Sequence[str] | None = None
    horizon: float | None = None
    measure: str = "mean-time"
    cost: Mapping[Any, float] | None = None
    seed: int = 0
    n_estimators: int = 100
    learning_rate: float = 0.1
    max_depth: int = 3
    max_bin: int | None = None
    min_child_weight: float | None = None
    gamma: float | None = None
    reg_lambda: float | None = None
    reg_alpha: float | None = None
    subsample: float | None = None
    colsample_bytree: float | None = None

    def fit(self, X: Frame, y: None = None) -> Self:
        """`X` holds the features, the treatment and the outcome."""
        _refuse_y(y)
        given = {name: value for name, value in self.get_params().items() if value is not None}
        options = {f.name: given.pop(f.name) for f in fields(CohortOptions) if f.name in given}
        self.rule_ = api.train(
            X, method=self._method, param=given, tune=False, validate=False, **options
        )
        return self

    def predict(self, X: Frame) -> pd.Series | dd.Series:
        check_is_fitted(self)
        return self.rule_.predict(X)

    def decision_function(self, X: Frame) -> Frame:
        check_is_fitted(self)
        return self.rule_.decision_function(X)

    def score(self, X: Frame, y: None = None) -> float:
        """The paper's estimated value net of costs, negated where lower is better."""
        check_is_fitted(self)
        _refuse_y(y)
        table, rule = open_table(X), fitted(self.rule_)
        given = parse(
            EvaluateOptions,
            {name: getattr(self, name) for name in ("propensity", "seed", "missing_outcome")},
        )
        options, _ = options_for(rule, table, given)
        value = ipw_value(
            prepare_scored(current_runner(), rule, table, options, given).cohort.net_of_costs()
        )
        if value is None:
            raise InputError("No row received the arm that the rule recommends. Score more rows.")
        return -value.estimate if rule.summary.data.outcome.minimize else value.estimate


def _refuse_y(y: object) -> None:
    if y is not None:
        raise InputError("Leave out y: the outcome is a column of the frame, named by outcome=.")


class IndirectBoosting(_Boosting):
    """One ensemble per arm; recommends the arm with the best prediction."""

    _method = "indirect"


class DirectBoostingI(_Boosting):
    """Boosts the benefit itself, by weighted least squares."""

    _method = "direct-1"


@dataclass(eq=False, repr=False, kw_only=True)
class DirectBoostingII(_Boosting):
    """Boosts a weighted classifier of the better arm."""

    _method = "direct-2"

    common_effect: str = "linear"
