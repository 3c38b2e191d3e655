"""What a run on Kubernetes has done so far. Its pod may be replaced, and the next one goes on.

The record and the steps' checkpoints lie in a hidden folder beside the run's first output, since
that is the one place where every run is known to have storage.
"""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from itr_dask.options.groups import Resumable
from itr_dask.options.job_files import NULLS, PLACEHOLDERS, Step
from itr_dask.options.jobs import Job, ScoreJob
from itr_dask.problems import without_credentials
from itr_dask.storage import StoragePath
from itr_dask.storage.paths import writing_to

# The Helm chart sets these. All runs of a schedule have one name, and all pods of a Job one id. A
# one-off job may also have an id that outlasts its Job.
NAME_VARIABLE, JOB_VARIABLE = "ITR_RUN_NAME", "ITR_RUN_JOB"
ID_VARIABLES = ("ITR_RUN_LASTING_ID", "ITR_RUN_ID")
OUTPUTS, INPUTS = ("out", "registry"), ("data", "model")


@dataclass
class RunRecord:
    """Without a `folder`, it keeps nothing."""

    started: datetime
    folder: str | None = None
    run_id: str = ""
    # Of each finished step, a hash of its options and its outcome.
    finished: list[list[str]] = field(default_factory=list)
    reached: int = 0

    @staticmethod
    def of(steps: Sequence[Step]) -> "RunRecord":
        record, name = RunRecord(_scheduled_time() or datetime.now()), os.getenv(NAME_VARIABLE)
        run_id = next(filter(None, map(os.getenv, ID_VARIABLES)), "")
        if not (name and run_id) or (parent := _parent(steps)) is None:
            return record
        # Releases of one name, in two namespaces, may keep their outputs side by side.
        first = _hash(next(_paths(steps, OUTPUTS), ""))[:8]
        try:
            return RunRecord(record.started, f"{parent}/.itr-runs/{name}-{first}", run_id)._opened()
        except Exception as error:  # Every file system has errors of its own.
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
                if kept["id"] == self.run_id:
                    started = datetime.fromisoformat(kept["started"])
                    return replace(self, started=started, finished=kept["finished"])
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                pass
            self._save()
        return self

    def _save(self) -> None:
        kept = {"id": self.run_id, "started": self.started.isoformat()}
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

    def resumable(self, step: Step, job: Job) -> Job:
        if not (self.folder and isinstance(job, Resumable)) or job.checkpoint:
            return job
        # A draft of the scores would wait for the next job to that path, and none would come.
        if isinstance(job, ScoreJob) and job.out != step.values.get("out"):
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
        for path in _paths(steps, keys):
            fixed = re.split("|".join(PLACEHOLDERS), path.rstrip("/") + suffix)[0]
            parent, slash, _ = fixed.rpartition("/")
            # The top of a bucket has no parent.
            if not parent.endswith(":/"):
                return parent if slash else "."
    return None


def _paths(steps: Sequence[Step], keys: Sequence[str]) -> Iterator[str]:
    given = (step.values.get(key, "") for step in steps for key in keys)
    return (path for path in given if isinstance(path, str) and path not in NULLS)


def _places(job: Job, options: Sequence[str]) -> list[StoragePath]:
    return [StoragePath.of(path) for name in options if (path := getattr(job, name, None))]


def _hash(options: Job | str) -> str:
    """A condition may name a patient, and a path may hold a password."""
    return hashlib.sha256(repr(options).encode()).hexdigest()
