"""A fitted XGBoost ensemble."""

from dataclasses import dataclass

import numpy as np
import xgboost

from itr_dask.arrays import Floats


@dataclass(frozen=True)
class Trees:
    booster: xgboost.Booster
    # May be fewer than the booster holds: one long fit stands for all shorter ones.
    rounds: int
    # How many workers shared the fit.
    workers: int = 1

    @staticmethod
    def of(booster: xgboost.Booster, workers: int = 1) -> "Trees":
        # Partitions are predicted side by side, so each takes one thread.
        booster.set_param({"nthread": 1})
        # After early stopping, the booster still holds the rounds past the best one.
        best = booster.attr("best_iteration")
        rounds = booster.num_boosted_rounds() if best is None else int(best) + 1
        return Trees(booster, rounds, workers)

    def first(self, rounds: int) -> "Trees":
        return Trees(self.booster, min(rounds, self.rounds), self.workers)

    def predict(self, x: Floats) -> Floats:
        """The sum of the trees: rows by outputs. `x` must have at least one row."""
        margin = self.booster.inplace_predict(
            x, iteration_range=(0, self.rounds), predict_type="margin", validate_features=False
        )
        return np.asarray(margin, dtype=np.float64).reshape(len(x), -1)

    def to_bytes(self) -> bytes:
        """XGBoost's own binary JSON, which later versions of XGBoost can read."""
        return bytes(self.booster[: self.rounds].save_raw("ubj"))

    @staticmethod
    def from_bytes(raw: bytes) -> "Trees":
        return Trees.of(xgboost.Booster(model_file=bytearray(raw)))
