"""Carry a collective fit over the loss of a worker. Dask recomputes everything else by itself."""

import time
import uuid
from collections.abc import Callable
from typing import Any

import dask
import distributed
import xgboost

from itr_dask.engine.runner import ClusterRunner
from itr_dask.progress import announce

ATTEMPTS = 4
LOST_WORKER = (xgboost.core.XGBoostError, distributed.KilledWorker, distributed.CancelledError)
# How xgboost.dask words a lost worker, in plain ValueError and RuntimeError.
LOST_WORKER_WORDS = ("Invalid worker address", "Missing required workers")


class Checkpoint(xgboost.callback.TrainingCallback):
    """Keeps the latest booster on the scheduler. XGBoost's own would keep it on one worker's disk,
    and that worker may be the one that is lost."""

    def __init__(self) -> None:
        super().__init__()
        self.key = f"itr-checkpoint-{uuid.uuid4().hex}"
        self.seconds = float(dask.config.get("itr.checkpoint-seconds", 30))
        self.saved_at: float | None = None

    def before_training(self, model: xgboost.Booster) -> xgboost.Booster:
        # When a peer is lost, XGBoost now and then blocks a survivor for good, timeout or not.
        # Outside the worker's pool, such a thread does not keep the next attempt from running.
        distributed.secede()
        return model

    def after_iteration(self, model: xgboost.Booster, epoch: int, evals_log: Any) -> bool:
        self.saved_at = self.saved_at or time.monotonic()
        if xgboost.collective.get_rank() == 0 and time.monotonic() - self.saved_at > self.seconds:
            distributed.get_client().set_metadata(self.key, bytes(model.save_raw("ubj")))
            self.saved_at = time.monotonic()
        return False

    def latest(self, client: distributed.Client) -> xgboost.Booster | None:
        raw = client.get_metadata(self.key, None)
        return xgboost.Booster(model_file=bytearray(raw)) if raw else None


def with_recovery(
    runner: ClusterRunner, fit: Callable[[Checkpoint, xgboost.Booster | None], Any]
) -> Any:
    """Call `fit` until it succeeds, each time from the latest checkpoint."""
    checkpoint, earlier = Checkpoint(), None
    try:
        for attempt in range(1, ATTEMPTS + 1):
            workers = set(runner.addresses())
            try:
                return fit(checkpoint, earlier)
            except Exception as error:
                runner.evict_silent_workers()
                lost = workers - set(runner.addresses())
                worded_so = any(words in str(error) for words in LOST_WORKER_WORDS)
                if attempt == ATTEMPTS or not (lost or worded_so or isinstance(error, LOST_WORKER)):
                    raise
            earlier = checkpoint.latest(runner.client)
            rounds = earlier.num_boosted_rounds() if earlier else 0
            announce(f"A shared fit broke off, and resumes from round {rounds}")
    finally:
        if runner.client.status == "running":
            runner.client.set_metadata(checkpoint.key, None)
