"""Trees on what a regression leaves. Held-out rows decide their rounds, depth and features, and
whether they are worth fitting to all the rows of a large cohort."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Integers
from itr_dask.cohort import ExampleSet, Fold
from itr_dask.engine import BoostSpec, Examples, Partitions, Trees, boost
from itr_dask.engine.examples import Left
from itr_dask.nuisance.lack_of_fit import misfitted_columns
from itr_dask.nuisance.screening import promising_columns

# With fewer rows than this, trees have nothing to add.
ROWS_FOR_TREES = 50
TREES = {"n_estimators": 500, "reg_lambda": 5}
PATIENCE = 8
SHALLOWEST, DEEPER, DEEPEST = 3, 3, 9
# In standard errors of the held-out loss. After such a gain, deeper trees are tried.
CLEAR_GAIN = 3.0


@dataclass(frozen=True)
class Trial:
    spec: BoostSpec
    trees: Trees
    # On the held-out rows, against no trees.
    gain: float
    variance: float

    @property
    def se(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def depth(self) -> int:
        return int(self.spec.params["max_depth"])


@dataclass(frozen=True)
class TreeLayer:
    rows: ExampleSet
    # Part of a large dataset, or else the same as `rows`.
    trial_rows: ExampleSet
    fold: Fold
    logistic: bool

    def in_group(self, group: int) -> "TreeLayer":
        rows, trial_rows = (
            each.where(lambda examples: examples.group == group)
            for each in (self.rows, self.trial_rows)
        )
        return replace(
            self, rows=rows, trial_rows=rows if self.trial_rows is self.rows else trial_rows
        )

    def columns(self, left: Left, known: set[int]) -> tuple[int, ...]:
        """`known` are the features that matter to the layers so far."""
        rows = self.trial_rows.training(self.fold)
        return promising_columns(self._spec(rows.count()), rows, left, known)

    def _spec(self, rows: int) -> BoostSpec:
        info = self.rows.info
        params = TREES | info.effort.nuisance_trees(rows)
        params["min_child_weight"] = 2 if self.logistic else 5
        return info.boost_spec("binary:logistic" if self.logistic else "reg:squarederror", params)

    def fit(
        self,
        left: Left,
        columns: tuple[int, ...],
        few: tuple[int, ...] = (),
    ) -> Trees | None:
        """Without the fold. Shallow trees on the `columns` compete with deeper ones on a `few`,
        and the winner is deepened while that gains clearly."""
        trial, fold, sparse = self.trial_rows, self.fold, self.rows.info.sparse
        rows, held = trial.total(lambda examples: (len(examples), int(fold.holds(examples).sum())))
        if rows - held < ROWS_FOR_TREES or not held or not columns:
            return None
        plain = replace(self._spec(rows - held), columns=columns, sparse=sparse, patience=PATIENCE)
        training, held_out = (e.map(plain.select).persist() for e in self._sides(trial, left))

        def tried(own: tuple[int, ...], depth: int, rival: Trial | None) -> Trial:
            spec = replace(plain, columns=own, params={**plain.params, "max_depth": depth})
            narrowed = partial(_narrowed, np.searchsorted(columns, own))
            trees = boost(spec, training.map(narrowed), held_out.map(narrowed))
            gains = held_out.map(narrowed).map(partial(_gain, self.logistic, trees)).total()
            new = Trial(spec, trees, *gains)
            return rival if rival and rival.gain >= new.gain else new

        best, before = tried(columns, SHALLOWEST, None), 0.0
        if 1 < len(few) < len(columns):
            best = tried(few, SHALLOWEST + DEEPER, best)
        while best.gain - before > CLEAR_GAIN * best.se and best.depth < DEEPEST:
            best, before = tried(best.spec.columns or (), best.depth + DEEPER, best), best.gain
        if trial is self.rows:
            return best.trees if best.gain > 0 else None
        spec = best.spec
        if best.gain <= CLEAR_GAIN * best.se:
            misfitted = misfitted_columns(trial.training(fold), left, columns)
            spec = replace(
                plain, columns=misfitted, params={**plain.params, "max_depth": SHALLOWEST}
            )
        return boost(spec, *self._sides(self.rows, left)) if spec.columns else None

    def _sides(self, rows: ExampleSet, left: Left) -> list[Partitions[Examples]]:
        held_out, enough = rows.held_out(self.fold), rows.info.effort.stopping_rows
        if (held := held_out.count()) > enough:
            held_out = held_out.thinned(max(enough, held // 4))
        return [side.blocks.map(left) for side in (rows.training(self.fold), held_out)]


def _gain(logistic: bool, trees: Trees, examples: Examples) -> tuple[float, float]:
    """The fall in the deviance, and its variance."""
    if not len(examples):
        return 0.0, 0.0
    start, target = examples.start, examples.target
    margins = np.array([start, start + trees.predict(examples.x)[:, 0]])
    deviances = 2 * (np.logaddexp(0, margins) - target * margins)
    before, after = examples.weight * (deviances if logistic else (target - margins) ** 2)
    return float(np.sum(before - after)), float(np.sum((before - after) ** 2))


def _narrowed(positions: Integers, examples: Examples) -> Examples:
    if len(positions) == examples.x.shape[1]:
        return examples
    return replace(examples, x=examples.x.take(positions, axis=1))
