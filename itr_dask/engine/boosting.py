"""One trainer for every method. It alone decides between a task and a collective run."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import xgboost

from itr_dask.engine.cancellation import StopIfCancelled
from itr_dask.engine.disk.matrix import with_matrices
from itr_dask.engine.examples import Examples
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.rounds import run_rounds
from itr_dask.engine.runner import LocalRunner
from itr_dask.engine.spec import BINNING_SEED, Batches, BoostSpec
from itr_dask.engine.trees import Trees
from itr_dask.runtime.resuming import resumable
from itr_dask.values.hashing import uniform

ROWS_PER_BIN = 20


def boost(
    spec: BoostSpec, examples: Partitions[Examples], eval_set: Partitions[Examples] | None = None
) -> Trees:
    """Fit an ensemble. With an `eval_set`, stop early by the loss on those examples."""
    return _boost([spec], [examples, eval_set] if eval_set else [examples])[0]


def boost_each(specs: Sequence[BoostSpec], examples: Partitions[Examples]) -> list[Trees]:
    """Fit several ensembles on one matrix. They may differ in any parameter but `max_bin`."""
    return _boost(specs, [examples])


@resumable
def _boost(specs: Sequence[BoostSpec], sets: Sequence[Partitions[Examples]]) -> list[Trees]:
    spec, scratch = specs[0], sets[0].scratch
    # On disk, the columns are chosen as they are read, which spares a copy.
    sets = (
        _held(scratch.thinned_rows, sets) if scratch else [each.map(spec.select) for each in sets]
    )
    return [replace(each, columns=spec.columns, sparse=spec.sparse) for each in _place(specs, sets)]


def _held(
    most_rows: int | None, sets: Sequence[Partitions[Examples]]
) -> list[Partitions[Examples]]:
    """Stored, and thinned if the workers cannot boost on so many. The job has said so."""
    sets = [each.persist() for each in sets]
    share = most_rows / max(sum(each.total_of(len) for each in sets), 1) if most_rows else 1
    return [each.map(partial(_thinned, share)).persist() if share < 1 else each for each in sets]


def _thinned(share: float, examples: Examples) -> Examples:
    return examples[uniform(examples.row, BINNING_SEED) < share]


def _place(specs: Sequence[BoostSpec], sets: Sequence[Partitions[Examples]]) -> list[Trees]:
    runner, scratch = sets[0].runner, sets[0].scratch
    if isinstance(runner, LocalRunner) and scratch:
        parts = [list(compress(each.handles, each.map(len).collect())) for each in sets]
        train = partial(_train_each, specs, runner.threads, False)
        return with_matrices(scratch, specs[0], parts, runner.threads, train)
    if isinstance(runner, LocalRunner):
        return _boost_here(specs, runner.threads, [parts.collect() for parts in sets])
    if len(sets[0]) == 1 and not scratch:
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
    others = [_plain_matrix(first, threads, parts) for parts in sets[1:]]
    return _train_each(specs, threads, few_rows, training, *others)


def _train_each(
    specs: Sequence[BoostSpec],
    threads: int,
    few_rows: bool,
    training: xgboost.DMatrix,
    *others: xgboost.DMatrix,
) -> list[Trees]:
    eval_set = [(each, "eval") for each in others]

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
    batches = Batches(lambda: arrays, options.pop("feature_types", None))
    return xgboost.QuantileDMatrix(batches, nthread=threads, **options)
