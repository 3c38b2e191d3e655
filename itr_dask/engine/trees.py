"""A fitted ensemble in XGBoost's hands, which is several times quicker on many rows."""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
import xgboost

from itr_dask.arrays import Floats
from itr_dask.policy.trees import Ensemble, PlainTrees, tree_input

T = TypeVar("T")


@dataclass(frozen=True)
class Trees:
    booster: xgboost.Booster
    # May be fewer than the booster holds: one long fit stands for all shorter ones.
    rounds: int
    # How many workers shared the fit.
    workers: int = 1
    # The features that it was fitted on, if not all.
    columns: tuple[int, ...] | None = None
    # As in BoostSpec.
    sparse: frozenset[int] = frozenset()

    @staticmethod
    def of(booster: xgboost.Booster, workers: int = 1) -> "Trees":
        # Partitions are predicted side by side, so each takes one thread.
        booster.set_param({"nthread": 1})
        # After early stopping, the booster still holds the rounds past the best one.
        best = booster.attr("best_iteration")
        rounds = booster.num_boosted_rounds() if best is None else int(best) + 1
        return Trees(booster, rounds, workers)

    def first(self, rounds: int) -> "Trees":
        return replace(self, rounds=min(rounds, self.rounds))

    def predict(self, x: Floats, skipped: int = 0) -> Floats:
        """The sum of the trees after the first `skipped` rounds: rows by outputs. There must be
        at least one row and one such round."""
        margin = self.booster.inplace_predict(
            self._own(x),
            iteration_range=(skipped, self.rounds),
            predict_type="margin",
            validate_features=False,
        )
        return np.asarray(margin, dtype=np.float64).reshape(len(x), -1)

    def shap(self, x: Floats) -> Floats:
        """XGBoost's TreeSHAP: rows by outputs by its own columns, with the bias last."""
        types = self.booster.feature_types
        matrix = xgboost.DMatrix(
            self._own(x), feature_types=types, enable_categorical=True, nthread=1
        )
        parts = self.booster.predict(
            matrix,
            pred_contribs=True,
            iteration_range=(0, self.rounds),
            strict_shape=True,
            validate_features=False,
        )
        return np.asarray(parts, dtype=np.float64)

    def _own(self, x: Floats) -> Floats:
        return tree_input(x, self.columns, self.sparse)

    def gains(self) -> dict[int, float]:
        """The loss that the splits on each feature removed. Unused features are absent."""
        by_name: dict[str, Any] = self.booster[: self.rounds].get_score(
            importance_type="total_gain"
        )
        gains = {int(name.removeprefix("f")): gain for name, gain in by_name.items()}
        return {
            self.columns[index] if self.columns else index: gain for index, gain in gains.items()
        }

    def to_bytes(self) -> bytes:
        """XGBoost's own binary JSON, which later versions of XGBoost can read."""
        return bytes(self.booster[: self.rounds].save_raw("ubj"))

    @staticmethod
    def holding(ensemble: Ensemble) -> "Trees":
        if isinstance(ensemble, Trees):
            return ensemble
        trees = Trees.of(xgboost.Booster(model_file=bytearray(ensemble.to_bytes())))
        return replace(trees, columns=ensemble.columns, sparse=ensemble.sparse)


def with_xgboost(model: T) -> T:
    """The same model, with all the plain trees within it handed to XGBoost."""
    found: Any = model
    if isinstance(model, PlainTrees):
        found = Trees.holding(model)
    elif isinstance(model, tuple) and model and is_dataclass(model[0]):
        found = tuple(map(with_xgboost, model))
    elif is_dataclass(model):
        parts = {each.name: getattr(model, each.name) for each in fields(model) if each.init}
        found = replace(found, **{name: with_xgboost(part) for name, part in parts.items()})
    return cast(T, found)
