"""What a boosted fit needs: examples, a loss and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
import xgboost

from itr_dask.arrays import Floats


@dataclass(frozen=True)
class Examples:
    x: Floats
    target: Floats
    weight: Floats
    # Where each row's prediction starts, if not at zero.
    start: Floats | None = None

    def __len__(self) -> int:
        return len(self.x)

    def __sizeof__(self) -> int:
        return self.x.nbytes + self.target.nbytes + self.weight.nbytes

    def for_xgboost(self) -> dict[str, Floats]:
        arrays = {"data": self.x, "label": self.target, "weight": self.weight}
        if self.start is not None:
            arrays["base_margin"] = self.start
        return {name: np.asarray(array, dtype=np.float32) for name, array in arrays.items()}


class Loss(Protocol):
    @property
    def outputs(self) -> int: ...

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The weighted gradient and diagonal hessian. Each array has one row per example."""


BuiltInLoss = Literal["reg:squarederror", "binary:logistic"]


@dataclass(frozen=True)
class Recipe:
    loss: Loss | BuiltInLoss
    # Under XGBoost's scikit-learn names.
    params: Mapping[str, Any]
    categorical: tuple[bool, ...]
    seed: int
    # Stop after this many rounds without a gain on the watched examples. Built-in losses only.
    patience: int | None = None
    # The features to use, if not all.
    columns: tuple[int, ...] | None = None

    def select(self, examples: Examples) -> Examples:
        if self.columns is None:
            return examples
        return replace(examples, x=examples.x.take(self.columns, axis=1))

    def matrix_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"max_bin": self.params.get("max_bin", 256)}
        categorical = [self.categorical[i] for i in self.columns or range(len(self.categorical))]
        if any(categorical):
            options["feature_types"] = ["c" if flag else "q" for flag in categorical]
            options["enable_categorical"] = True
        return options

    def booster_params(self) -> dict[str, Any]:
        params = {name: value for name, value in self.params.items() if name != "n_estimators"}
        # Left alone, XGBoost would start from 0.5 or from an intercept of its own.
        params |= {"tree_method": "hist", "seed": self.seed, "verbosity": 0, "base_score": 0.0}
        if self.loss == "binary:logistic":
            params["base_score"] = 0.5
        if isinstance(self.loss, str):
            return params | {"objective": self.loss}
        return params | {"num_target": self.loss.outputs, "disable_default_eval_metric": True}

    def training_options(self) -> dict[str, Any]:
        return {
            "num_boost_round": self.params["n_estimators"],
            "obj": None if isinstance(self.loss, str) else _Objective(self.loss),
            "early_stopping_rounds": self.patience,
            "verbose_eval": False,
        }


class _Objective:
    """A loss as XGBoost calls it. XGBoost applies no weights to a custom objective."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.columns: tuple[Floats, Floats] | None = None

    def __call__(self, margin: Floats, matrix: xgboost.DMatrix) -> tuple[Floats, Floats]:
        rows = len(margin)
        if self.columns is None:
            self.columns = matrix.get_label().reshape(rows, -1), matrix.get_weight()[:, None]
        return self.loss.derivatives(margin.reshape(rows, -1), *self.columns)
