"""The commands, and how their outcome becomes output and an exit code."""

import json
import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from itr_dask.cli import flags
from itr_dask.cli.display import showing_progress
from itr_dask.cli.sections import SectionedCommand
from itr_dask.cli.streams import guard_standard_streams
from itr_dask.options import parse
from itr_dask.options.jobs import JOBS, ClusterJob, FileJob, Job
from itr_dask.problems import InputError, printable, without_credentials
from itr_dask.results import as_json
from itr_dask.runtime.forking import prepare_workers

# The last two are what a shell reports for SIGINT and SIGPIPE.
BAD_INPUT, FAILED, INTERRUPTED, OUTPUT_CLOSED = 2, 1, 130, 141
SCHEDULER_VARIABLE = "DASK_SCHEDULER_ADDRESS"


def main() -> None:
    # A scheduler such as Kubernetes stops a job with SIGTERM; clean up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    output = guard_standard_streams()
    try:
        build_app()(prog_name="itr")
    except SystemExit as end:
        if output.broken and not end.code:
            sys.exit(OUTPUT_CLOSED)
        raise


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Learn who should get which treatment, and whether that beats one treatment for all.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    for name, job in (JOBS | {"run": FileJob}).items():
        app.command(name, cls=SectionedCommand, help=job.__doc__)(_command(job))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"itr-dask {import_module('itr_dask').__version__}", flush=True)
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options of `itr` itself."""


def _command(job: type[Job]) -> Callable[..., None]:
    def command(**parsed: Any) -> None:
        given = flags.given_values(job, parsed)
        raise typer.Exit(_attempt(lambda: _execute(_resolve(job, given))))

    command.__signature__ = flags.signature(job)  # type: ignore[attr-defined]
    command.__annotations__ = {}
    return command


def _resolve(job: type[Job], given: dict[str, Any]) -> Job:
    if job is not FileJob:
        return parse(job, given)
    from itr_dask.options.job_files import read_job

    return read_job(given.pop("file"), given.pop("set", []), given)[1]


def _execute(job: Job) -> None:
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


def _attempt(work: Callable[[], None]) -> int:
    try:
        work()
    except InputError as error:
        print(without_credentials(f"Error: {error}"), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("ITR_DEBUG"):
            raise
        cause = without_credentials(str(error).partition("Stack trace:")[0].strip())
        lines = "\n  ".join(map(printable, cause.split("\n")))
        print(f"The run failed: {type(error).__name__}: {lines}", file=sys.stderr)
        print("Set ITR_DEBUG=1 to see where.", file=sys.stderr)
        return FAILED
    return 0
