"""Turn the fields of a job into Typer's arguments and options."""

import dataclasses
import inspect
from typing import Annotated, Any

import typer

from itr_dask.options import flag_of
from itr_dask.options.jobs import Job


def signature(job: type[Job]) -> inspect.Signature:
    """Values stay text, and None if not given: the job's own definition parses and defaults."""
    fields = {field.name: field for field in dataclasses.fields(job)}
    positional = [fields.pop(name) for name in job.arguments]
    ordered = [*positional, *sorted(fields.values(), key=lambda field: not is_required(field))]
    return inspect.Signature([_parameter(field, field.name in job.arguments) for field in ordered])


def given_values(job: type[Job], parsed: dict[str, Any]) -> dict[str, Any]:
    fields = {field.name: field for field in dataclasses.fields(job)}
    given = {
        name: value for name, value in parsed.items() if value is not None and value is not False
    }
    for name, value in given.items():
        if value is True:
            # A flag turns its default around.
            given[name] = not fields[name].default
        elif merge := fields[name].metadata["merge"]:
            given[name] = merge(value)
    return given


def is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is field.default_factory is dataclasses.MISSING


def help_of(field: dataclasses.Field[Any]) -> str:
    shown = type(field.default) in (str, int, float) and field.default != ""
    return f"{field.metadata['help']}{f' Default: {field.default}.' * shown}"


def _parameter(field: dataclasses.Field[Any], positional: bool) -> inspect.Parameter:
    flag, text = flag_of(field), help_of(field)
    default: Any = inspect.Parameter.empty if is_required(field) else None
    annotation: Any
    if isinstance(field.default, bool):
        default, annotation = False, Annotated[bool, typer.Option(flag, help=text)]
    else:
        shown = {"metavar": field.metadata["metavar"], "help": text, "show_default": False}
        info = typer.Argument(**shown) if positional else typer.Option(flag, **shown)
        repeatable = field.metadata["repeatable"]
        annotation = Annotated[list[str] | None if repeatable else str | None, info]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
