"""A shared fit on rows that are on disk, through XGBoost's own collective: xgboost.dask has no
external-memory matrix."""

import asyncio
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import distributed
import xgboost
from xgboost.tracker import RabitTracker

from itr_dask.engine.disk.matrix import with_matrices
from itr_dask.engine.disk.scratch import Scratch
from itr_dask.engine.spec import BoostSpec

# When one rank fails, the others only lose their connection, and may be quicker to report it.
SECONDS_FOR_THE_CAUSE = 5


def train_from_disk(
    scratch: Scratch,
    spec: BoostSpec,
    sets: Sequence[Mapping[str, list[Any]]],
    client: distributed.Client,
    coll_cfg: xgboost.collective.Config,
    **options: Any,
) -> Any:
    """As xgboost.dask.train. Each set has the stored examples of each worker."""

    async def train() -> dict[str, xgboost.Booster]:
        tracker = await client.run_on_scheduler(_start_tracker, len(sets[0]), coll_cfg)
        ranks = []
        for rank, worker in enumerate(sets[0]):
            network = coll_cfg.get_comm_config(tracker | {"dmlc_task_id": f"{rank:06}"})
            task = partial(_train_rank, scratch, spec, network, options)
            task.__name__ = "train_from_disk"  # type: ignore[attr-defined]
            parts = [each.get(worker, []) for each in sets]
            ranks.append(
                asyncio.ensure_future(_result(client.submit(task, parts, workers=[worker])))
            )
        try:
            await asyncio.wait(ranks, return_when=asyncio.FIRST_EXCEPTION)
            done, _ = await asyncio.wait(ranks, timeout=SECONDS_FOR_THE_CAUSE)
            if errors := [error for each in done if (error := each.exception())]:
                raise min(errors, key=lambda error: isinstance(error, xgboost.core.XGBoostError))
            return {"booster": ranks[0].result()}
        finally:
            for each in ranks:
                each.cancel()

    return client.sync(train)


async def _result(future: "distributed.Future[Any]") -> Any:
    return await future


def _start_tracker(workers: int, config: xgboost.collective.Config) -> dict[str, Any]:
    timeout = config.tracker_timeout or 0
    tracker = RabitTracker(workers, config.tracker_host_ip, sortby="task", timeout=timeout)
    tracker.start()
    threading.Thread(target=tracker.wait_for, daemon=True).start()
    return dict(tracker.worker_args())


def _train_rank(
    scratch: Scratch,
    spec: BoostSpec,
    network: dict[str, Any],
    options: dict[str, Any],
    sets: list[list[Any]],
) -> xgboost.Booster:
    threads = distributed.get_worker().state.nthreads

    def train(training: xgboost.DMatrix, *others: xgboost.DMatrix) -> xgboost.Booster:
        params, evals = spec.booster_params() | {"nthread": threads}, [(e, "eval") for e in others]
        return xgboost.train(params, training, evals=evals, **options)

    with xgboost.collective.CommunicatorContext(**network):
        return with_matrices(scratch, spec, sets, threads, train)
