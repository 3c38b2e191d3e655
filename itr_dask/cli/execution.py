"""Run one job, with its progress, and print its result."""

import json
import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from itr_dask.cli.display import showing_progress
from itr_dask.options.jobs import ClusterJob, Job
from itr_dask.problems import printable
from itr_dask.results import as_json
from itr_dask.runtime.forking import prepare_workers

if TYPE_CHECKING:
    from itr_dask.cli.running import Result

SCHEDULER_VARIABLE = "DASK_SCHEDULER_ADDRESS"


def execute(job: Job) -> "Result":
    with showing_progress(job.quiet):
        if isinstance(job, ClusterJob) and not (job.scheduler or os.getenv(SCHEDULER_VARIABLE)):
            prepare_workers()
        # Imported late, so that a mistyped option is answered at once.
        import_module("itr_dask.cli.preloading")
        from itr_dask.cli.running import run
        from itr_dask.cli.text import describe

        result = run(job)
    for warning in result.warnings:
        print(f"Warning [{warning.code}]: {printable(warning.message)}", file=sys.stderr)
    text = json.dumps(as_json(result), allow_nan=False) if job.json else describe(result)
    print(text, flush=True)
    return result
