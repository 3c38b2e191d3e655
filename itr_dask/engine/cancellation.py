"""Dask cannot interrupt a task, so a long one must itself notice that nobody waits for it."""

from typing import Any

import distributed
import xgboost


def task_is_cancelled() -> bool:
    """False outside a task."""
    try:
        worker = distributed.get_worker()
        task = worker.state.tasks.get(worker.get_current_task())
    except (ValueError, KeyError):
        return False
    return task is None or task.state == "cancelled"


class StopIfCancelled(xgboost.callback.TrainingCallback):
    """For a fit in one process. The ranks of a shared fit must agree: see `SavesRounds`."""

    def after_iteration(self, model: xgboost.Booster, epoch: int, evals_log: Any) -> bool:
        if task_is_cancelled():
            raise distributed.CancelledError
        return False
