"""The commands."""

import signal
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from itr_dask.cli import flags
from itr_dask.cli.endings import OUTPUT_CLOSED, attempt
from itr_dask.cli.execution import execute
from itr_dask.cli.sections import SectionedCommand
from itr_dask.cli.streams import guard_standard_streams
from itr_dask.options import parse
from itr_dask.options.jobs import JOBS, FileJob, Job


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
        raise typer.Exit(attempt(lambda: _carry_out(job, given)))

    command.__signature__ = flags.signature(job)  # type: ignore[attr-defined]
    command.__annotations__ = {}
    return command


def _carry_out(job: type[Job], given: dict[str, Any]) -> None:
    if job is not FileJob:
        execute(parse(job, given))
        return
    from itr_dask.cli.steps import run_file

    run_file(given.pop("file"), given.pop("set", []), given.pop("fail_on_refusal", False), given)
