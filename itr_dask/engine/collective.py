"""A fit that the workers share, through xgboost.dask."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import dask.array
import numpy as np
import xgboost.dask
from distributed import Future

from itr_dask.engine.partitions import Partitions
from itr_dask.engine.recovery import Checkpoint, with_recovery
from itr_dask.engine.runner import ClusterRunner, silence_limit
from itr_dask.engine.spec import BoostSpec, Examples
from itr_dask.engine.trees import Trees


def boost_collectively(
    runner: ClusterRunner, spec: BoostSpec, sets: Sequence[Partitions[Examples]]
) -> Trees:
    """Fit on the first set of examples, and stop by the second if there is one."""
    with runner.shared_fit:
        trees: Trees = with_recovery(runner, partial(_attempt, runner, spec, sets))
    return trees


def _attempt(
    runner: ClusterRunner,
    spec: BoostSpec,
    sets: Sequence[Partitions[Examples]],
    checkpoint: Checkpoint,
    earlier: xgboost.Booster | None,
) -> Trees:
    training = _matrix(runner, spec, sets[0], runner.addresses())
    # A worker that had rows to evaluate but none to train on would hand the objective no rows.
    trainers = list(training.worker_map)
    eval_set = [(_matrix(runner, spec, part, trainers, training), "eval") for part in sets[1:]]
    options = spec.training_options()
    options["num_boost_round"] -= earlier.num_boosted_rounds() if earlier else 0
    network = xgboost.collective.Config(
        tracker_host_ip=runner.scheduler_host,
        timeout=silence_limit(),
        tracker_timeout=silence_limit(),
    )
    result = xgboost.dask.train(
        runner.client,
        spec.booster_params(),
        training,
        evals=eval_set,
        xgb_model=earlier,
        callbacks=[checkpoint],
        coll_cfg=network,
        **options,
    )
    return Trees.of(result["booster"], workers=len(trainers))


def _matrix(
    runner: ClusterRunner,
    spec: BoostSpec,
    examples: Partitions[Examples],
    workers: list[str],
    ref: xgboost.dask.DaskDMatrix | None = None,
) -> xgboost.dask.DaskDMatrix:
    parts = examples.map(spec.for_xgboost).persist()
    shapes = parts.map(lambda part: {name: array.shape for name, array in part.items()}).collect()
    filled = [index for index, shape in enumerate(shapes) if shape["data"][0]]
    arrays: dict[str, Any] = {}
    for name in shapes[0]:
        pieces = parts.map(itemgetter(name)).persist().handles
        arrays[name] = dask.array.concatenate(
            [
                dask.array.from_delayed(runner.share(pieces[i]), shapes[i][name], np.float32)
                for i in filled
            ]
        )
    options = spec.matrix_options()
    if spec.is_sparse:
        del options["max_bin"]
        matrix = xgboost.dask.DaskDMatrix(runner.client, **arrays, **options)
    else:
        matrix = xgboost.dask.DaskQuantileDMatrix(runner.client, **arrays, ref=ref, **options)
    _deal(matrix, [workers[index % len(workers)] for index in filled])
    return matrix


def _deal(matrix: xgboost.dask.DaskDMatrix, homes: list[str]) -> None:
    """Fix which worker trains on which partition. XGBoost takes each where Dask last left it,
    which varies, and a fit repeats only if every worker holds the same rows as before."""
    parts = [part for held in matrix.worker_map.values() for part in held]
    parts.sort(key=lambda part: matrix.partition_order[part.key])
    dealt: dict[str, list[Future[Any]]] = defaultdict(list)
    for home, part in zip(homes, parts, strict=True):
        dealt[home].append(part)
    matrix.worker_map = dealt
