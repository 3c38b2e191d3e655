"""What a run on Kubernetes has done so far. Its pod may be replaced, and the next one goes on.

The record and the steps' checkpoints lie in a hidden folder beside the run's first output, since
that is the one place where every run is known to have storage.
"""

import hashlib
import json
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from itr_dask.options.groups import Resumable
from itr_dask.options.job_files import NULLS, PLACEHOLDERS, Step
from itr_dask.options.jobs import Job
from itr_dask.problems import InputError, without_credentials
from itr_dask.storage import StoragePath
from itr_dask.storage.paths import writing_to

# The Helm chart sets these. All runs of a schedule have one name, and all pods of a run one id.
NAME_VARIABLE, ID_VARIABLE, JOB_VARIABLE = "ITR_RUN_NAME", "ITR_RUN_ID", "ITR_RUN_JOB"
OUTPUTS, INPUTS = ("out", "registry"), ("data", "model")


@dataclass
class RunRecord:
    """Without a `folder`, it keeps nothing."""

    started: datetime
    folder: str | None = None
    # Of each finished step, a hash of its options and its outcome.
    finished: list[list[str]] = field(default_factory=list)
    reached: int = 0

    @staticmethod
    def of(steps: Sequence[Step]) -> "RunRecord":
        record, name = RunRecord(_scheduled_time() or datetime.now()), os.getenv(NAME_VARIABLE)
        if not name or (parent := _parent(steps)) is None:
            return record
        try:
            return replace(record, folder=f"{parent}/.itr-runs/{name}")._opened()
        except InputError as error:
            cause = without_credentials(str(error))
            print(f"If this pod is lost, the run starts again. {cause}", file=sys.stderr)
            return record

    @property
    def _file(self) -> StoragePath:
        return StoragePath.of(f"{self.folder}/record.json")

    def _opened(self) -> "RunRecord":
        with writing_to(self._file.parent):
            # A checkpoint needs the right to delete, too.
            (trial := self._file.beside("trial")).write(b"")
            trial.remove()
            try:
                kept = json.loads(self._file.read())
                if kept["id"] == os.getenv(ID_VARIABLE):
                    started = datetime.fromisoformat(kept["started"])
                    return replace(self, started=started, finished=kept["finished"])
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                pass
            self._save()
        return self

    def _save(self) -> None:
        kept = {"id": os.getenv(ID_VARIABLE), "started": self.started.isoformat()}
        self._file.write(json.dumps(kept | {"finished": self.finished}).encode())

    def outcome_of(self, job: Job) -> str | None:
        """Of the next step, if it was finished and its output is still there."""
        key, outcome = [*self.finished[self.reached :], ["", ""]][0]
        if key == _hash(job) and all(place.exists() for place in _places(job, OUTPUTS)):
            self.reached += 1
            return outcome
        # The later steps may depend on this one.
        del self.finished[self.reached :]
        return None

    def finish(self, job: Job, outcome: str) -> None:
        self.finished.append([_hash(job), outcome])
        self.reached += 1
        # The step has succeeded, whatever becomes of the note of it.
        with suppress(Exception):
            if self.folder:
                self._save()

    def resumable(self, job: Job) -> Job:
        if not (self.folder and isinstance(job, Resumable)) or job.checkpoint:
            return job
        folder = StoragePath.of(self.folder)
        is_apart = not any(place.contains(folder) for place in _places(job, OUTPUTS + INPUTS))
        change: dict[str, Any] = {"checkpoint": self.folder}
        return replace(job, **change) if is_apart else job


def _scheduled_time() -> datetime | None:
    """A CronJob names each Job for its minute. A Job that was made by hand has any name."""
    if minute := re.search(r"-(\d{8})$", os.getenv(JOB_VARIABLE, "")):
        scheduled = datetime.fromtimestamp(60 * int(minute[1]))
        return scheduled if abs(datetime.now() - scheduled) < timedelta(days=7) else None
    return None


def _parent(steps: Sequence[Step]) -> str | None:
    """A checkpoint that a step names, or else the folder of the first output. It is taken from the
    text, so that it does not move with the date."""
    for keys, suffix in ((("checkpoint",), "/"), (OUTPUTS, "")):
        for path in (step.values.get(key, "") for step in steps for key in keys):
            if isinstance(path, str) and path not in NULLS:
                fixed = re.split("|".join(PLACEHOLDERS), path.rstrip("/") + suffix)[0]
                parent, slash, _ = fixed.rpartition("/")
                # The top of a bucket has no parent.
                if not parent.endswith(":/"):
                    return parent if slash else "."
    return None


def _places(job: Job, options: Sequence[str]) -> list[StoragePath]:
    return [StoragePath.of(path) for name in options if (path := getattr(job, name, None))]


def _hash(job: Job) -> str:
    """A condition may name a patient, and a path may hold a password."""
    return hashlib.sha256(repr(job).encode()).hexdigest()
