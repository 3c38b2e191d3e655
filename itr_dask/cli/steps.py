"""`itr run`: the steps of a job file, in order, and a line on the outcome of each."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from itr_dask.cli.endings import RefusedError, ending
from itr_dask.cli.execution import SCHEDULER_VARIABLE, execute
from itr_dask.cli.run_record import RunRecord
from itr_dask.options.job_files import read_steps
from itr_dask.options.jobs import ClusterJob, Job, RetrainJob
from itr_dask.problems import InputError, OtherVersionError
from itr_dask.storage.claims import ContestedError

if TYPE_CHECKING:
    from itr_dask.cli.running import Result

# The Helm chart sets these. The first names the file of the pod's termination message. The second
# says that an upgrade can replace the cluster while this run goes on.
OUTCOME_VARIABLE, OUTLIVES_VARIABLE = "ITR_RUN_OUTCOME_FILE", "ITR_RUN_OUTLIVES_CLUSTER"
# Kubernetes cuts a termination message there.
OUTCOME_BYTES = 4096


def run_file(
    path: str, settings: Sequence[str], fails_on_refusal: bool, flags: Mapping[str, Any]
) -> None:
    steps = read_steps(path, settings, flags)
    record = RunRecord.of(steps)
    # All at once, so that a mistake in the last step does not wait for the first.
    jobs = [step.job(record.started) for step in steps]
    if fails_on_refusal and not any(isinstance(job, RetrainJob) for job in jobs):
        raise InputError("--fail-on-refusal needs a step with the command retrain.")
    outcomes: list[str] = []
    try:
        for step, job in zip(steps, jobs, strict=True):
            outcomes.append(f"{step.command}: ")
            if earlier := record.outcome_of(job):
                outcomes[-1] += f"Done before. {earlier}"
                print(outcomes[-1], file=sys.stderr)
                continue
            if step.label and not job.quiet:
                print(f"{step.label}: {step.command}", file=sys.stderr)
            outcome = _outcome(_executed(job, record.resumable(step, job)), fails_on_refusal)
            record.finish(job, outcome)
            outcomes[-1] += outcome
    except (Exception, KeyboardInterrupt) as error:
        outcomes[-1] += ending(error)[1]
        outcomes += [f"{step.command}: Not run." for step in steps[len(outcomes) :]]
        raise
    finally:
        _write(outcomes)


def _executed(job: Job, resumable: Job) -> "Result":
    try:
        return _across_upgrades(resumable)
    except ContestedError:
        if resumable is job:
            raise
    # Another run of this schedule has the checkpoint, which the user did not ask for.
    return _across_upgrades(job)


def _across_upgrades(job: Job) -> "Result":
    try:
        return execute(job)
    except OtherVersionError:
        if not (os.getenv(OUTLIVES_VARIABLE) and isinstance(job, ClusterJob)) or job.scheduler:
            raise
    import dask

    print(
        "The cluster was upgraded during this run, which goes on in its own pod, more slowly.",
        file=sys.stderr,
    )
    del os.environ[SCHEDULER_VARIABLE]
    dask.config.set({"scheduler-address": None})
    return execute(job)


def _outcome(result: "Result", fails_on_refusal: bool) -> str:
    from itr_dask.cli.text import describe
    from itr_dask.registry.listing import Listing
    from itr_dask.workflows.retrain import Retrained

    line = describe(result).split("\n")[-1 if isinstance(result, Listing) else 0]
    retrained = getattr(result, "result", None)
    # Also if this very version was refused before: its export is still the latest.
    is_refused = isinstance(retrained, Retrained) and retrained.version != retrained.current
    if codes := dict.fromkeys(warning.code for warning in result.warnings):
        line += f" Warnings: {', '.join(codes)}."
    if is_refused and fails_on_refusal:
        raise RefusedError(line)
    return line


def _write(outcomes: list[str]) -> None:
    if path := os.getenv(OUTCOME_VARIABLE):
        room = OUTCOME_BYTES // len(outcomes) - 1
        lines = (each.encode(errors="replace")[:room].decode(errors="ignore") for each in outcomes)
        with suppress(OSError):
            Path(path).write_text("\n".join(lines), encoding="utf-8")
