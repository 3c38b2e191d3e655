"""The default method and the paper's three, as scikit-learn estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from itr_dask import api
from itr_dask.engine import current_runner
from itr_dask.evaluation import ipw_value
from itr_dask.options import CohortOptions, DateOrder, EvaluateOptions, parse
from itr_dask.options.keywords import naming_keywords
from itr_dask.problems import InputError
from itr_dask.rule import fitted
from itr_dask.tables import Frame, open_table
from itr_dask.tables.foreign_frames import as_pandas
from itr_dask.workflows.evaluate import load_scored, treatment_in
from itr_dask.workflows.inheritance import options_for
from itr_dask.workflows.preparation import prepare


@dataclass(eq=False, repr=False, kw_only=True)
class _Estimator(BaseEstimator):  # type: ignore[misc]
    """None leaves a parameter at its default. With a further outcome, the fit is validated."""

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
    horizon: float | str | None = None
    measure: str = "mean-time"
    cost: Mapping[Any, float] | None = None
    missing: Mapping[str, Sequence[object]] | None = None
    categorical: Sequence[str] | None = None
    date_order: DateOrder | None = None
    adjust: Sequence[str] | str | None = None
    eligible: str | None = None
    forbid: Mapping[Any, str] | None = None
    estimand: str = "all"
    also: Sequence[str] | None = None
    limit: Mapping[str, float] | None = None
    negative_control: Sequence[str] | None = None
    strata: Sequence[str] | None = None
    entry: str | None = None
    landmark: float | str | None = None
    treated_at: str | None = None
    origin: str | None = None
    exposure: str | None = None
    prevalence: float | None = None
    instrument: str | None = None
    seed: int = 0

    @naming_keywords()
    def fit(self, X: Frame, y: Any = None) -> Self:
        """`X` holds the features and the treatment, and the outcome unless that is `y`."""
        given = {name: value for name, value in self.get_params().items() if value is not None}
        options = {f.name: given.pop(f.name) for f in fields(CohortOptions) if f.name in given}
        further = {n: given.pop(n) for n in ("also", "limit", "negative_control") if n in given}
        validate = given.pop("validate", False) or any(map(len, further.values()))
        self.rule_ = api.train(
            self._joined(X, y),
            method=self._method,
            param=given,
            tune=False,
            validate=validate,
            **options,
            **further,
        )
        return self

    def predict(self, X: Frame) -> Any:
        """The recommended arm for each row. The fitted `Rule` is `rule_`."""
        check_is_fitted(self)
        return self.rule_.predict(_framed(X), date_order=self.date_order)

    def decision_function(self, X: Frame) -> Frame:
        """The `score_<arm>` columns."""
        check_is_fitted(self)
        return self.rule_.decision_function(_framed(X), date_order=self.date_order)

    @naming_keywords()
    def score(self, X: Frame, y: Any = None) -> float:
        """The paper's estimated value net of costs, negated where lower is better."""
        check_is_fitted(self)
        table, rule = open_table(self._joined(X, y)), fitted(self.rule_)
        inherited = ("propensity", "seed", "missing_outcome", "date_order")
        given = parse(EvaluateOptions, {name: getattr(self, name) for name in inherited})
        options, _ = options_for(rule, table, given)
        with load_scored(current_runner(), rule, table, options, given) as analysis:
            prepare(analysis, treatment_in(rule, options))
            value = ipw_value(analysis.cohort.net_of_costs())
        if value is None:
            raise InputError("No row received the arm that the rule recommends. Score more rows.")
        return -value.estimate if rule.summary.data.outcome.minimize else value.estimate

    def _joined(self, X: Frame, y: Any) -> Frame:
        frame = as_pandas(_framed(X))
        if y is None:
            return frame
        if not isinstance(frame, pd.DataFrame):
            raise InputError("With a Dask frame, leave out y: name its column with outcome=.")
        if np.shape(y) not in ((len(frame),), (len(frame), 1)):
            raise InputError(f"y must have one outcome for each of the {len(frame):,} rows of X.")
        # By position, as everywhere in scikit-learn.
        outcome = pd.Series(y.array if isinstance(y, pd.Series) else np.ravel(y), frame.index)
        for name, column in frame.items():
            same = np.array_equal(
                column.to_numpy(object, na_value=None), outcome.to_numpy(object, na_value=None)
            )
            if same != (name == self.outcome):
                raise InputError(
                    f"y {'is' if same else 'differs from'} the column '{name}' of X. Name the "
                    "outcome's column with outcome=, or leave it out of X."
                )
        return frame.assign(**{self.outcome: outcome.array})


def _framed(X: Frame) -> Frame:
    """The columns of an array, as a transformer gives by default, are named 0, 1, 2, …"""
    if sparse.issparse(X):
        X = X.toarray()
    return pd.DataFrame(X).infer_objects() if isinstance(X, np.ndarray) else X


@dataclass(eq=False, repr=False, kw_only=True)
class AutoRule(_Estimator):
    """The default method, `auto`. With `validate`, `rule_` also has a verdict and details."""

    _method = "auto"

    validate: bool = False


@dataclass(eq=False, repr=False, kw_only=True)
class _Boosting(_Estimator):
    """One fit with the given parameters."""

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
