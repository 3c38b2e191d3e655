"""Fits that the workers share, through xgboost.dask unless the rows are on disk."""

from collections import UserDict, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xgboost.dask
from distributed import Future

from itr_dask.arrays import Floats
from itr_dask.engine.disk.collective import train_from_disk
from itr_dask.engine.disk.rows import weightless
from itr_dask.engine.examples import Examples
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.recovery import Recovery, with_recovery
from itr_dask.engine.runner import ClusterRunner, silence_limit
from itr_dask.engine.series import Series
from itr_dask.engine.spec import BoostSpec
from itr_dask.engine.supervision import supervised
from itr_dask.engine.trees import Trees
from itr_dask.runtime.resuming import kept

# The partitions of each worker.
Dealt = dict[str, list["Future[Any]"]]


def boost_collectively(
    runner: ClusterRunner, specs: Sequence[BoostSpec], sets: Sequence[Partitions[Examples]]
) -> list[Trees]:
    """Fit each spec on the first set of examples, and stop by the second if there is one."""
    fitted: list[Trees] = []
    while rest := specs[len(fitted) :]:
        attempt = partial(_attempt, runner, rest, sets)
        fitted += kept("series", partial(with_recovery, runner, Series(rest), attempt))
    return fitted


def _attempt(
    runner: ClusterRunner,
    specs: Sequence[BoostSpec],
    sets: Sequence[Partitions[Examples]],
    recovery: Recovery,
    earlier: xgboost.Booster | None,
) -> list[Trees]:
    spec, series, trainers = specs[0], Series(specs), recovery.workers
    dealt: list[Dealt] = []
    for each in sets:
        parts = each if each.scratch else each.map(spec.for_xgboost).map_beside_source(_Part)
        dealt.append(_dealt(parts.persist(), trainers))
        # A worker with rows to evaluate but none to train on would hand the objective no rows.
        trainers = list(dealt[0])
    network = xgboost.collective.Config(
        tracker_host_ip=runner.scheduler_host,
        timeout=silence_limit(),
        tracker_timeout=silence_limit(),
    )
    if scratch := sets[0].scratch:
        delivered = [_delivered(runner, each) for each in dealt]
        train = partial(train_from_disk, scratch, spec, delivered)
    else:
        training = _matrix(runner, spec, dealt[0])
        eval_set = [(_matrix(runner, spec, each, training), "eval") for each in dealt[1:]]
        params = spec.booster_params()
        train = partial(xgboost.dask.train, params=params, dtrain=training, evals=eval_set)
    options = {"callbacks": [series, recovery.callback], "coll_cfg": network}
    train = partial(train, **options, **series.training_options(earlier))
    booster = supervised(runner, trainers, train, recovery.watch)["booster"]
    return [Trees.of(each, workers=len(trainers)) for each in series.split(booster)]


def _dealt(parts: Partitions[Any], workers: list[str]) -> Dealt:
    """XGBoost would take each partition where Dask last left it, which varies, and a fit repeats
    only if every worker holds the same rows as before."""
    sizes = parts.map(lambda part: len(part["data"] if isinstance(part, _Part) else part)).collect()
    dealt: Dealt = defaultdict(list)
    for index, (part, rows) in enumerate(zip(parts.handles, sizes, strict=True)):
        if rows:
            dealt[workers[index % len(workers)]].append(part)
    return dealt


def _delivered(runner: ClusterRunner, dealt: Dealt) -> Dealt:
    return {
        worker: runner.client.map(weightless, parts, workers=[worker], pure=False)
        for worker, parts in dealt.items()
    }


def _matrix(
    runner: ClusterRunner,
    spec: BoostSpec,
    dealt: Dealt,
    ref: xgboost.dask.DaskDMatrix | None = None,
) -> xgboost.dask.DaskDMatrix:
    """Through Dask arrays, the rows would be counted four times over, and spilled."""
    options, stand_in = spec.matrix_options(), dask.array.zeros((1, len(spec.used_columns)))
    if spec.is_sparse:
        del options["max_bin"]
        matrix = xgboost.dask.DaskDMatrix(runner.client, stand_in, **options)
    else:
        matrix = xgboost.dask.DaskQuantileDMatrix(runner.client, stand_in, ref=ref, **options)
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
