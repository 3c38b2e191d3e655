"""Trees on what a regression leaves. Held-out rows decide their rounds and depth, and whether
they are worth fitting to all the rows of a large cohort."""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort import ExampleSet, Fold
from itr_dask.engine import Examples, Trees, boost
from itr_dask.engine.examples import Left
from itr_dask.nuisance.lack_of_fit import misfitted_columns
from itr_dask.nuisance.screening import promising_columns

# With fewer rows than this, trees have nothing to add.
ROWS_FOR_TREES = 50
TREES = {"n_estimators": 500, "reg_lambda": 5}
PATIENCE = 8
DEPTHS = (3, 6, 9)
# In standard errors of the held-out loss. After such a gain, deeper trees are tried.
CLEAR_GAIN = 3.0


def fit_trees(
    rows: ExampleSet, fold: Fold, logistic: bool, left: Left, known: set[int]
) -> Trees | None:
    """Without the fold, and as deep as gains clearly. `known` are the features that matter to the
    layers so far."""
    info, trial = rows.info, rows.for_trials()
    count, held = trial.total(lambda examples: (len(examples), int(fold.holds(examples).sum())))
    if count - held < ROWS_FOR_TREES or not held:
        return None
    params = TREES | info.effort.nuisance_trees(count - held)
    params["min_child_weight"] = 2 if logistic else 5
    plain = info.boost_spec("binary:logistic" if logistic else "reg:squarederror", params)
    training, held_out = (side.persist() for side in _sides(trial, fold, left))
    if not (columns := promising_columns(plain, training, lambda examples: examples, known)):
        return None
    plain = replace(plain, columns=columns, sparse=info.sparse, patience=PATIENCE)
    sides = [side.blocks.map(plain.select).persist() for side in (training, held_out)]
    best, gain, is_clear = None, 0.0, False
    for depth in DEPTHS:
        spec = replace(plain, params=params | {"max_depth": depth})
        trees = boost(spec, *sides)
        own, variance = sides[1].total_of(partial(_gain, logistic, trees))
        deepens = own - gain > CLEAR_GAIN * np.sqrt(variance)
        if own > gain:
            best, gain, plain = trees, own, spec
        if not deepens:
            break
        is_clear = True
    if trial is rows:
        return best
    if not is_clear:
        plain = replace(spec, columns=misfitted_columns(training, columns))
    return boost(plain, *(s.blocks for s in _sides(rows, fold, left))) if plain.columns else None


def _sides(rows: ExampleSet, fold: Fold, left: Left) -> list[ExampleSet]:
    held_out, enough = rows.held_out(fold), rows.info.effort.stopping_rows
    if (held := held_out.count()) > enough:
        held_out = held_out.thinned(max(enough, held // 4))
    return [side.map(left) for side in (rows.training(fold), held_out)]


def _gain(logistic: bool, trees: Trees, examples: Examples) -> tuple[float, float]:
    """The fall in the deviance, and its variance."""
    if not len(examples):
        return 0.0, 0.0
    start, target = examples.start, examples.target
    margins = np.array([start, start + trees.predict(examples.x)[:, 0]])
    deviances = 2 * (np.logaddexp(0, margins) - target * margins)
    before, after = examples.weight * (deviances if logistic else (target - margins) ** 2)
    return float(np.sum(before - after)), float(np.sum((before - after) ** 2))
