"""What a boosted fit needs besides its examples: a loss and parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
import xgboost

from itr_dask.arrays import Floats
from itr_dask.engine.examples import Examples
from itr_dask.policy.trees import tree_input

# With a custom loss, XGBoost's own weights serve only to place the bins, and rows of zero weight
# cost it no sorting. So the loss's weights travel in a field that XGBoost does not read.
TRUE_WEIGHTS = "label_lower_bound"
LEAST_BINNING_SHARE = 0.08
# Not a seed that a simulated feature may have been drawn with, or rows would go by its value.
BINNING_SEED = 0x9E3779B97F4A7C15


class Loss(Protocol):
    @property
    def outputs(self) -> int: ...

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The weighted gradient and diagonal hessian. Each array has one row per example."""


BuiltInLoss = Literal["reg:squarederror", "binary:logistic"]


@dataclass(frozen=True)
class BoostSpec:
    loss: Loss | BuiltInLoss
    # Under XGBoost's scikit-learn names.
    params: Mapping[str, Any]
    categorical: tuple[bool, ...]
    seed: int
    # Stop after this many rounds without a gain on the evaluation set.
    # A custom loss must then be a squared error.
    patience: int | None = None
    # The features to use, if not all.
    columns: tuple[int, ...] | None = None
    # Features that have no gaps and are mostly zero. XGBoost skips gaps, so it is quicker if their
    # zeros are passed as gaps. A rule must not use this: new rows may have gaps there.
    sparse: frozenset[int] = frozenset()
    # Beyond this many rows, a share of them is enough to place the bins.
    many_rows: int = 20_000

    @property
    def used_columns(self) -> Sequence[int]:
        return self.columns or range(len(self.categorical))

    @property
    def is_sparse(self) -> bool:
        return 2 * len(self.sparse.intersection(self.used_columns)) > len(self.used_columns)

    @property
    def samples(self) -> bool:
        """Whether its trees draw rows or features at random."""
        shares = (value for name, value in self.params.items() if "sample" in name)
        return any(share < 1 for share in shares)

    def select(self, examples: Examples) -> Examples:
        return replace(examples, x=tree_input(examples.x, self.columns, self.sparse))

    def for_xgboost(self, examples: Examples) -> dict[str, Floats]:
        arrays = {"data": examples.x, "label": examples.target, "weight": examples.weight}
        if examples.offset is not None:
            arrays["base_margin"] = examples.offset
        if not isinstance(self.loss, str):
            binning = _binning_weights(examples.weight, self.many_rows)
            arrays |= {"weight": binning, TRUE_WEIGHTS: examples.weight}
        return {name: np.ascontiguousarray(a, dtype=np.float32) for name, a in arrays.items()}

    def matrix_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"max_bin": self.params.get("max_bin", 256)}
        categorical = [self.categorical[i] for i in self.used_columns]
        if any(categorical):
            options["feature_types"] = ["c" if flag else "q" for flag in categorical]
            options["enable_categorical"] = True
        return options

    def tree_params(self) -> dict[str, Any]:
        return {name: value for name, value in self.params.items() if name != "n_estimators"}

    def booster_params(self) -> dict[str, Any]:
        params = self.tree_params()
        # Left alone, XGBoost would start from 0.5 or from an intercept of its own.
        params |= {"tree_method": "hist", "seed": self.seed, "verbosity": 0, "base_score": 0.0}
        if self.loss == "binary:logistic":
            params["base_score"] = 0.5
        if isinstance(self.loss, str):
            return params | {"objective": self.loss}
        return params | {"num_target": self.loss.outputs, "disable_default_eval_metric": True}

    def training_options(self) -> dict[str, Any]:
        custom = None if isinstance(self.loss, str) else _Objective(self.loss)
        return {
            "num_boost_round": self.params["n_estimators"],
            "obj": custom,
            "custom_metric": custom.error if custom and self.patience else None,
            "early_stopping_rounds": self.patience,
            "verbose_eval": False,
        }


def _binning_weights(weight: Floats, enough_rows: int) -> Floats:
    if len(weight) <= enough_rows:
        return weight
    share = max(enough_rows / len(weight), LEAST_BINNING_SHARE)
    return weight * (np.random.default_rng(BINNING_SEED).random(len(weight)) < share)


class _Objective:
    """A loss as XGBoost calls it. XGBoost applies no weights to a custom objective."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.columns: tuple[Floats, Floats] | None = None

    def __call__(self, margin: Floats, matrix: xgboost.DMatrix) -> tuple[Floats, Floats]:
        self.columns = self.columns or _targets_and_weights(matrix)
        return self.loss.derivatives(margin.reshape(len(margin), -1), *self.columns)

    def error(self, margin: Floats, matrix: xgboost.DMatrix) -> tuple[str, float]:
        """A sum and not a mean: XGBoost averages over workers without weights, to six decimals."""
        if not matrix.num_row():
            return "error", 0.0
        margin = margin.reshape(len(margin), -1)
        gradient, hessian = self.loss.derivatives(margin, *_targets_and_weights(matrix))
        errors = (gradient**2).sum(axis=1) / np.maximum(2 * hessian.sum(axis=1), 1e-30)
        return "error", float(errors.sum(dtype=np.float64))


def _targets_and_weights(matrix: xgboost.DMatrix) -> tuple[Floats, Floats]:
    weights = matrix.get_float_info(TRUE_WEIGHTS)
    return matrix.get_label().reshape(len(weights), -1), weights[:, None]


class Batches(xgboost.DataIter):
    """Feeds partitions to XGBoost one by one, so that they need not be joined first."""

    def __init__(
        self,
        parts: Callable[[], Iterable[dict[str, Floats]]],
        feature_types: list[str] | None,
        cache_prefix: str | None = None,
    ) -> None:
        super().__init__(cache_prefix, on_host=False)
        self.parts, self.feature_types = parts, feature_types
        self.reset()

    def reset(self) -> None:
        self.remaining = iter(self.parts())

    def next(self, input_data: Callable[..., None]) -> bool:
        part = next(self.remaining, None)
        if part is not None:
            input_data(**part, feature_types=self.feature_types)
        return part is not None
