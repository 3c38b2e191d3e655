"""Carry a shared fit over the loss of a worker, or of the whole job. Dask recomputes everything
else by itself."""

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
from itr_dask.engine.disk.scratch import DiskFullError
from itr_dask.engine.preflight import require_same_xgboost
from itr_dask.engine.reservation import is_abandoned, new_key, reserved
from itr_dask.engine.runner import ClusterRunner, GivenUpError
from itr_dask.engine.series import Series
from itr_dask.engine.supervision import BusyWorkerError, LostWorkerError
from itr_dask.runtime.progress import Count, announce, counting
from itr_dask.runtime.resuming import next_place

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


class SavesRounds(xgboost.callback.TrainingCallback):
    """Keeps the latest booster on the scheduler, and ends a fit that nobody waits for any more.
    XGBoost's own would keep it on one worker's disk, and that worker may be the one that is lost.
    """

    def __init__(self, client: distributed.Client) -> None:
        super().__init__()
        self.key = new_key(CHECKPOINT, client)
        self.seconds = float(dask.config.get("itr.checkpoint-seconds", 5))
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


class Recovery:
    """The client's side of one fit, over all its attempts."""

    def __init__(self, runner: ClusterRunner, series: Series) -> None:
        self.runner, self.series, self.callback = runner, series, SavesRounds(runner.client)
        self.workers = runner.addresses()
        self.most_workers, self._looked_at = len(self.workers), time.monotonic()
        self._place, self._count = next_place("rounds"), Count("", 0)
        found = self._place and self._place.store.read(self._place.key)
        self._raw: bytes | None = found[0] if found and series.resumes_exactly else None

    def start(self) -> xgboost.Booster | None:
        """The rounds that the next attempt need not fit."""
        self._count = counting("rounds", self.series.edges[-1], self.series.may_stop_early)
        self._fetch()
        return self.series.resumable(_booster(self._raw)) if self._raw else None

    def watch(self) -> None:
        """Called all through an attempt."""
        if time.monotonic() - self._looked_at < self.callback.seconds / 2:
            return
        self._looked_at = time.monotonic()
        self._fetch()
        if len(self.workers) < min(self.most_workers, self.runner.workers):
            raise ReplacedWorkerError

    def _fetch(self) -> None:
        if (raw := self.runner.client.get_metadata(self.callback.key, None)) in (None, self._raw):
            return
        self._raw = raw
        self._count.reach(_booster(raw).num_boosted_rounds())
        if self._place:
            self._place.store.write(self._place.key, raw)

    def await_replacements(self) -> None:
        """The others may lack the memory for all the rows. A group takes in no new worker."""
        seconds = 0 if self.runner.group else float(dask.config.get("itr.replacement-seconds", 10))
        deadline = time.monotonic() + seconds
        while self.runner.workers < len(self.workers) and time.monotonic() < deadline:
            time.sleep(0.1)


class ReplacedWorkerError(RuntimeError):
    """Breaks off a fit that has lost a worker, so that a new one can take part."""


def _booster(raw: bytes) -> xgboost.Booster:
    return xgboost.Booster(model_file=bytearray(raw))


def _is_cancelled() -> bool:
    """The ranks agree on it, since one that left alone could block the others."""
    here = np.array([task_is_cancelled()], dtype=np.int32)
    return bool(xgboost.collective.allreduce(here, xgboost.collective.Op.MAX)[0])


def with_recovery(
    runner: ClusterRunner, series: Series, fit: Callable[[Recovery, xgboost.Booster | None], T]
) -> T:
    """Call `fit` with reserved workers until it succeeds, each time from the latest rounds."""
    recovery, attempt = Recovery(runner, series), 1
    try:
        while True:
            workers = recovery.workers = runner.addresses()
            try:
                with reserved(runner, workers):
                    runner.stop_if_given_up()
                    if (earlier := recovery.start()) or attempt > 1:
                        rounds = earlier.num_boosted_rounds() if earlier else 0
                        announce(f"A shared fit broke off, and resumes from round {rounds}")
                    return fit(recovery, earlier)
            except (GivenUpError, DiskFullError):
                raise
            except Exception as error:
                runner.evict_silent_workers()
                # A worker may have joined since the start.
                require_same_xgboost(runner)
                lost = set(workers) - set(runner.addresses()) or LOST_WORKER_WORDS in str(error)
                harmless = isinstance(error, BusyWorkerError | ReplacedWorkerError) and not lost
                recoverable = attempt < ATTEMPTS and (lost or isinstance(error, LOST_WORKER))
                if not (harmless or recoverable):
                    raise
                # Dask keeps the error, and through its frames the rows and tasks of this attempt.
                traceback.clear_frames(error.__traceback__)
            if not harmless:
                attempt += 1
                recovery.await_replacements()
    finally:
        if runner.client.status == "running":
            runner.client.run_on_scheduler(_forget, recovery.callback.key)


def _forget(own: str, dask_scheduler: distributed.Scheduler) -> None:
    """Also the checkpoints of killed clients, which a long-lived scheduler would pile up."""
    for key in list(dask_scheduler.task_metadata):
        if str(key).startswith(CHECKPOINT) and (
            key == own or is_abandoned(str(key), dask_scheduler)
        ):
            del dask_scheduler.task_metadata[key]
