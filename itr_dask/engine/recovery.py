"""Carry a collective fit over the loss of a worker. Dask recomputes everything else by itself."""

import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import dask
import distributed
import numpy as np
import xgboost
from distributed.utils import sync

from itr_dask.engine.cancellation import task_is_cancelled
from itr_dask.engine.preflight import require_same_xgboost
from itr_dask.engine.reservation import is_abandoned, new_key, reserved
from itr_dask.engine.runner import ClusterRunner, GivenUpError
from itr_dask.engine.supervision import BusyWorkerError, LostWorkerError
from itr_dask.runtime.progress import announce

T = TypeVar("T")
ATTEMPTS = 4
CHECKPOINT = "itr-checkpoint/"
LOST_WORKER = (
    LostWorkerError,
    xgboost.core.XGBoostError,
    distributed.KilledWorker,
    distributed.CancelledError,
)
# How xgboost.dask words a worker that was lost before the start, in a plain RuntimeError.
LOST_WORKER_WORDS = "Missing required workers"


class Checkpoint(xgboost.callback.TrainingCallback):
    """Keeps the latest booster on the scheduler, and ends a fit that nobody waits for any more.
    XGBoost's own would keep it on one worker's disk, and that worker may be the one that is lost.
    """

    def __init__(self, client: distributed.Client) -> None:
        super().__init__()
        self.key = new_key(CHECKPOINT, client)
        self.seconds = float(dask.config.get("itr.checkpoint-seconds", 30))
        self.saved_at: float | None = None

    def after_iteration(self, model: xgboost.Booster, epoch: int, evals_log: Any) -> bool:
        worker = distributed.get_worker()
        if _is_cancelled():
            raise distributed.CancelledError
        self.saved_at = self.saved_at or time.monotonic()
        if xgboost.collective.get_rank() == 0 and time.monotonic() - self.saved_at > self.seconds:
            raw = bytes(model.save_raw("ubj"))
            sync(worker.loop, worker.scheduler.set_metadata, keys=[self.key], value=raw)
            self.saved_at = time.monotonic()
        return False

    def latest(self, client: distributed.Client) -> xgboost.Booster | None:
        raw = client.get_metadata(self.key, None)
        return xgboost.Booster(model_file=bytearray(raw)) if raw else None


def _is_cancelled() -> bool:
    """The ranks agree on it, since one that left alone could block the others."""
    here = np.array([task_is_cancelled()], dtype=np.int32)
    return bool(xgboost.collective.allreduce(here, xgboost.collective.Op.MAX)[0])


def with_recovery(
    runner: ClusterRunner,
    fit: Callable[[list[str], Checkpoint, xgboost.Booster | None], T],
    resumable: Callable[[int], int],
) -> T:
    """Call `fit` with reserved workers until it succeeds, each time from the latest checkpoint.
    `resumable` says how many of a checkpoint's rounds can be kept."""
    checkpoint, earlier, attempt = Checkpoint(runner.client), None, 1
    try:
        while True:
            workers = runner.addresses()
            try:
                with reserved(runner, workers):
                    runner.stop_if_given_up()
                    return fit(workers, checkpoint, earlier)
            except GivenUpError:
                raise
            except Exception as error:
                runner.evict_silent_workers()
                # A worker may have joined since the start.
                require_same_xgboost(runner)
                lost = set(workers) - set(runner.addresses()) or LOST_WORKER_WORDS in str(error)
                only_busy = isinstance(error, BusyWorkerError) and not lost
                recoverable = attempt < ATTEMPTS and (lost or isinstance(error, LOST_WORKER))
                if not (only_busy or recoverable):
                    raise
                # Dask keeps the error, and through its frames the rows and tasks of this attempt.
                traceback.clear_frames(error.__traceback__)
            if only_busy:
                continue
            attempt, rounds = attempt + 1, 0
            if earlier := checkpoint.latest(runner.client):
                rounds = resumable(earlier.num_boosted_rounds())
                earlier = earlier[:rounds] if rounds < earlier.num_boosted_rounds() else earlier
            announce(f"A shared fit broke off, and resumes from round {rounds}")
    finally:
        if runner.client.status == "running":
            runner.client.run_on_scheduler(_forget, checkpoint.key)


def _forget(own: str, dask_scheduler: distributed.Scheduler) -> None:
    """Also the checkpoints of killed clients, which a long-lived scheduler would pile up."""
    for key in list(dask_scheduler.task_metadata):
        if str(key).startswith(CHECKPOINT) and (
            key == own or is_abandoned(str(key), dask_scheduler)
        ):
            del dask_scheduler.task_metadata[key]
