"""Fits that the workers share, through xgboost.dask."""

from collections import UserDict, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xgboost.dask
from distributed import Future

from itr_dask.arrays import Floats
from itr_dask.engine.examples import Examples
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.recovery import Checkpoint, with_recovery
from itr_dask.engine.runner import ClusterRunner, silence_limit
from itr_dask.engine.series import Series
from itr_dask.engine.spec import BoostSpec
from itr_dask.engine.supervision import supervised
from itr_dask.engine.trees import Trees


def boost_collectively(
    runner: ClusterRunner, specs: Sequence[BoostSpec], sets: Sequence[Partitions[Examples]]
) -> list[Trees]:
    """Fit each spec on the first set of examples, and stop by the second if there is one."""
    fitted: list[Trees] = []
    while rest := specs[len(fitted) :]:
        attempt = partial(_attempt, runner, rest, sets)
        fitted += with_recovery(runner, attempt, Series(rest).resumable)
    return fitted


def _attempt(
    runner: ClusterRunner,
    specs: Sequence[BoostSpec],
    sets: Sequence[Partitions[Examples]],
    workers: list[str],
    checkpoint: Checkpoint,
    earlier: xgboost.Booster | None,
) -> list[Trees]:
    spec, series = specs[0], Series(specs)
    training = _matrix(runner, spec, sets[0], workers)
    # A worker that had rows to evaluate but none to train on would hand the objective no rows.
    trainers = list(training.worker_map)
    eval_set = [(_matrix(runner, spec, part, trainers, training), "eval") for part in sets[1:]]
    network = xgboost.collective.Config(
        tracker_host_ip=runner.scheduler_host,
        timeout=silence_limit(),
        tracker_timeout=silence_limit(),
    )
    train = partial(
        xgboost.dask.train,
        params=spec.booster_params(),
        dtrain=training,
        evals=eval_set,
        callbacks=[series, checkpoint],
        coll_cfg=network,
        **series.training_options(earlier),
    )
    booster = supervised(runner, trainers, train)["booster"]
    return [Trees.of(each, workers=len(trainers)) for each in series.split(booster)]


def _matrix(
    runner: ClusterRunner,
    spec: BoostSpec,
    examples: Partitions[Examples],
    workers: list[str],
    ref: xgboost.dask.DaskDMatrix | None = None,
) -> xgboost.dask.DaskDMatrix:
    parts = examples.map(spec.for_xgboost).map_beside_source(_Part).persist()
    shapes = parts.map(lambda part: part["data"].shape).collect()
    options, stand_in = spec.matrix_options(), dask.array.zeros((1, shapes[0][1]))
    if spec.is_sparse:
        del options["max_bin"]
        matrix = xgboost.dask.DaskDMatrix(runner.client, stand_in, **options)
    else:
        matrix = xgboost.dask.DaskQuantileDMatrix(runner.client, stand_in, ref=ref, **options)
    # We deal the partitions ourselves. XGBoost would take each where Dask last left it, which
    # varies, and a fit repeats only if every worker holds the same rows as before. Through Dask
    # arrays, the rows would also be counted four times over, and spilled.
    dealt: dict[str, list[Future[Any]]] = defaultdict(list)
    for index, (part, (rows, _)) in enumerate(zip(parts.handles, shapes, strict=True)):
        if rows:
            dealt[workers[index % len(workers)]].append(part)
    matrix.worker_map = dealt
    return matrix


class _Part(UserDict[str, Floats]):
    """A partition's arrays, under XGBoost's names. Dask spills by their size, so features that
    are those of the source, and no copy, must not count again."""

    def __init__(self, arrays: dict[str, Floats], source: object) -> None:
        super().__init__(arrays)
        # Not by identity: of an array that has travelled between workers, NumPy makes a new view.
        shared = getattr(source, "x", ())
        self.own_bytes = sum(
            array.nbytes for array in arrays.values() if not np.may_share_memory(array, shared)
        )

    def __sizeof__(self) -> int:
        return self.own_bytes
