"""Trees on what a regression leaves. Held-out rows decide their rounds and their depth, and
whether they are worth fitting to all the rows of a large cohort."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.engine import BoostSpec, Examples, Partitions, Trees, boost
from itr_dask.nuisance.screening import promising_columns

# With fewer rows than this, trees have nothing to add.
ROWS_FOR_TREES = 50
TREES = {"n_estimators": 500, "reg_lambda": 5}
PATIENCE = 8
DEPTHS = (3, 6, 9)
# In standard errors of the held-out loss. After such a gain, deeper trees are tried.
CLEAR_GAIN = 3.0


@dataclass(frozen=True)
class TreeLayer:
    rows: Cohort
    # Part of a large cohort, or else the same as `rows`.
    trial_rows: Cohort
    fold: Fold
    logistic: bool

    def in_arm(self, arm: int) -> "TreeLayer":
        rows = self.rows.in_arm(arm)
        trial_rows = rows if self.trial_rows is self.rows else self.trial_rows.in_arm(arm)
        return replace(self, rows=rows, trial_rows=trial_rows)

    def columns(self, examples: Callable[[Block], Examples], known: set[int]) -> tuple[int, ...]:
        """`known` are the features that matter to the layers so far."""
        rows = self.trial_rows.training(self.fold)
        return promising_columns(self._spec(rows.count()), rows, examples, known)

    def _spec(self, rows: int) -> BoostSpec:
        info = self.rows.info
        params = TREES | info.size.nuisance_trees(rows)
        params["min_child_weight"] = 2 if self.logistic else 5
        return info.boost_spec("binary:logistic" if self.logistic else "reg:squarederror", params)

    def fit(self, examples: Callable[[Block], Examples], columns: tuple[int, ...]) -> Trees | None:
        """Without the fold."""
        trial, fold, sparse = self.trial_rows, self.fold, self.rows.info.schema.sparse
        rows, held = trial.total(lambda block: (len(block), int(fold.holds(block).sum())))
        if rows - held < ROWS_FOR_TREES or not held or not columns:
            return None
        spec = replace(self._spec(rows - held), columns=columns, sparse=sparse, patience=PATIENCE)
        sides = [side.map(spec.select).persist() for side in self._sides(trial, examples)]
        trees, spec, is_clear = self._deepened(spec, *sides)
        if trial is self.rows:
            return trees
        return boost(spec, *self._sides(self.rows, examples)) if is_clear else None

    def _sides(
        self, rows: Cohort, examples: Callable[[Block], Examples]
    ) -> list[Partitions[Examples]]:
        held_out, enough = rows.held_out(self.fold), rows.info.size.stopping_rows
        if (held := held_out.count()) > enough:
            held_out = held_out.thinned(max(enough, held // 4))
        return [side.blocks.map(examples) for side in (rows.training(self.fold), held_out)]

    def _deepened(
        self, spec: BoostSpec, training: Partitions[Examples], held_out: Partitions[Examples]
    ) -> tuple[Trees | None, BoostSpec, bool]:
        """The best trees, their settings, and whether they gain clearly."""
        best, best_spec, is_clear = None, spec, False
        for depth in DEPTHS:
            spec = replace(spec, params={**spec.params, "max_depth": depth})
            trees = boost(spec, training, held_out)
            gain, variance = held_out.map(partial(self._gain, best, trees)).total()
            if gain > 0:
                best, best_spec = trees, spec
            if gain <= CLEAR_GAIN * np.sqrt(variance):
                break
            is_clear = True
        return best, best_spec, is_clear

    def _gain(self, old: Trees | None, new: Trees, examples: Examples) -> tuple[float, float]:
        """The fall in the deviance, and its variance."""

        def deviances(trees: Trees | None) -> Floats:
            margin = np.zeros(len(examples)) if examples.start is None else examples.start
            if trees and len(examples):
                margin = margin + trees.predict(examples.x)[:, 0]
            if self.logistic:
                return np.asarray(2 * (np.logaddexp(0, margin) - examples.target * margin))
            return (examples.target - margin) ** 2

        gains = examples.weight * (deviances(old) - deviances(new))
        return float(gains.sum()), float(gains @ gains)
