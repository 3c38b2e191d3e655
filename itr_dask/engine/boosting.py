"""One trainer for every method. It alone decides between a task and a collective run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import xgboost

from itr_dask.arrays import Floats
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.recipe import Examples, Recipe
from itr_dask.engine.rounds import run_rounds
from itr_dask.engine.runner import LocalRunner
from itr_dask.engine.trees import Trees

# Below this, XGBoost's threads cost more than they save, and its Python wrappers matter.
SMALL_ROWS = 20_000


def boost(
    recipe: Recipe, examples: Partitions[Examples], watched: Partitions[Examples] | None = None
) -> Trees:
    """Fit an ensemble. With `watched`, stop early by the loss on those examples."""
    sets = [parts.map(recipe.select) for parts in (examples, watched) if parts is not None]
    return replace(_place(recipe, sets), columns=recipe.columns)


def _place(recipe: Recipe, sets: Sequence[Partitions[Examples]]) -> Trees:
    runner = sets[0].runner
    if isinstance(runner, LocalRunner):
        return _boost_here(recipe, runner.threads, [parts.collect() for parts in sets])
    if len(sets[0]) == 1:
        handles = [list(parts.persist().handles) for parts in sets]
        trees: Trees = runner.gather(runner.run([(partial(_boost_here, recipe, 1), handles)]))[0]
        return trees
    # Imported late: xgboost.dask is slow to import, and small cohorts never need it.
    from itr_dask.engine.collective import boost_collectively

    return boost_collectively(runner, recipe, sets)


def _boost_here(recipe: Recipe, threads: int, sets: Sequence[Sequence[Examples]]) -> Trees:
    if sum(map(len, sets[0])) < SMALL_ROWS:
        threads = 1
    training = _matrix(recipe, threads, sets[0])
    watched = [(_matrix(recipe, threads, parts, training), "watched") for parts in sets[1:]]
    params = recipe.booster_params() | {"nthread": threads}
    options = recipe.training_options()
    if options["obj"] and not watched and training.num_row() < SMALL_ROWS:
        return Trees.of(run_rounds(params, training, options["num_boost_round"], options["obj"]))
    return Trees.of(xgboost.train(params, training, evals=watched, **options))


def _matrix(
    recipe: Recipe, threads: int, parts: Sequence[Examples], ref: xgboost.DMatrix | None = None
) -> xgboost.DMatrix:
    options = recipe.matrix_options()
    arrays = [recipe.for_xgboost(part) for part in parts if len(part)]
    batches = _Batches(arrays, options.pop("feature_types", None))
    return xgboost.QuantileDMatrix(batches, nthread=threads, ref=ref, **options)


class _Batches(xgboost.DataIter):
    """Feeds partitions to XGBoost one by one, so that they need not be joined first."""

    def __init__(self, parts: Sequence[dict[str, Floats]], feature_types: list[str] | None) -> None:
        super().__init__()
        self.parts, self.feature_types = parts, feature_types
        self.reset()

    def reset(self) -> None:
        self.remaining = iter(self.parts)

    def next(self, input_data: Callable[..., None]) -> bool:
        part = next(self.remaining, None)
        if part is not None:
            input_data(**part, feature_types=self.feature_types)
        return part is not None
