"""One trainer for every method. It alone decides between a task and a collective run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xgboost

from itr_dask.arrays import Floats
from itr_dask.engine.cancellation import StopIfCancelled
from itr_dask.engine.examples import Examples
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.rounds import run_rounds
from itr_dask.engine.runner import LocalRunner
from itr_dask.engine.spec import BINNING_SEED, BoostSpec
from itr_dask.engine.trees import Trees

ROWS_PER_BIN = 20


def boost(
    spec: BoostSpec, examples: Partitions[Examples], eval_set: Partitions[Examples] | None = None
) -> Trees:
    """Fit an ensemble. With an `eval_set`, stop early by the loss on those examples."""
    return _boost([spec], [examples, eval_set] if eval_set else [examples])[0]


def boost_each(specs: Sequence[BoostSpec], examples: Partitions[Examples]) -> list[Trees]:
    """Fit several ensembles on one matrix. They may differ in any parameter but `max_bin`."""
    return _boost(specs, [examples])


def _boost(specs: Sequence[BoostSpec], sets: Sequence[Partitions[Examples]]) -> list[Trees]:
    spec = specs[0]
    fitted = _place(specs, [parts.map(spec.select) for parts in sets])
    return [replace(trees, columns=spec.columns, sparse=spec.sparse) for trees in fitted]


def _place(specs: Sequence[BoostSpec], sets: Sequence[Partitions[Examples]]) -> list[Trees]:
    runner = sets[0].runner
    if isinstance(runner, LocalRunner):
        return _boost_here(specs, runner.threads, [parts.collect() for parts in sets])
    if len(sets[0]) == 1:
        handles = [list(parts.persist().handles) for parts in sets]
        return list(runner.gather(runner.run([(partial(_boost_here, specs, 1), handles)]))[0])
    # Imported late: xgboost.dask is slow to import, and small cohorts never need it.
    from itr_dask.engine.collective import boost_collectively

    return boost_collectively(runner, specs, sets)


def _boost_here(
    specs: Sequence[BoostSpec], threads: int, sets: Sequence[Sequence[Examples]]
) -> list[Trees]:
    first = specs[0]
    # On few rows, XGBoost's threads cost more than they save, and its Python wrappers matter.
    few_rows = sum(map(len, sets[0])) < first.many_rows
    threads = 1 if few_rows else threads
    training = (_plain_matrix if first.is_sparse else _binned_matrix)(first, threads, sets[0])
    eval_set = [(_plain_matrix(first, threads, parts), "eval") for parts in sets[1:]]

    def train(spec: BoostSpec) -> xgboost.Booster:
        params, options = spec.booster_params() | {"nthread": threads}, spec.training_options()
        if options["obj"] and not eval_set and few_rows:
            return run_rounds(params, training, options["num_boost_round"], options["obj"])
        stop = [StopIfCancelled()]
        return xgboost.train(params, training, evals=eval_set, callbacks=stop, **options)

    return [Trees.of(train(spec)) for spec in specs]


def _plain_matrix(spec: BoostSpec, threads: int, parts: Sequence[Examples]) -> xgboost.DMatrix:
    """It holds only the values that are present, and is the quicker one to predict from."""
    options, arrays = spec.matrix_options(), list(map(spec.for_xgboost, parts))
    del options["max_bin"]
    joined = {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}
    return xgboost.DMatrix(**joined, nthread=threads, **options)


def _binned_matrix(spec: BoostSpec, threads: int, parts: Sequence[Examples]) -> xgboost.DMatrix:
    options = spec.matrix_options()
    arrays = [spec.for_xgboost(part) for part in parts if len(part)]
    step = sum(map(len, parts)) // (ROWS_PER_BIN * options["max_bin"])
    if step > 1 and all(each["weight"].all() for each in arrays):
        # Placing the bins takes most of the time, and a sample is enough for it. The extremes
        # stand for rare codes and levels.
        xs, random = [each["data"] for each in arrays], np.random.default_rng(BINNING_SEED)
        ends = [extreme.reduce(x) for x in xs for extreme in (np.fmin, np.fmax)]
        sample = np.vstack([*(x[random.random(len(x)) < 1 / step] for x in xs), *ends])
        options["ref"] = xgboost.QuantileDMatrix(sample, nthread=1, **options)
    batches = _Batches(arrays, options.pop("feature_types", None))
    return xgboost.QuantileDMatrix(batches, nthread=threads, **options)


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
