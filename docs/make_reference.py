"""Write the references for the command line and for Python from the code, for `make docs`."""

import dataclasses
import inspect
import re
import textwrap
from pathlib import Path

import itr_dask
from itr_dask.cli.flags import help_of, is_required
from itr_dask.cli.sections import OTHERS, in_sections
from itr_dask.options import flag_of
from itr_dask.options.jobs import JOBS, FileJob

FOLDER = Path(__file__).parent / "reference"
NOTICE = "<!-- Made by docs/make_reference.py. Edit the code, and run make docs. -->"
CLI = """\
# Command-line reference

This page lists what `itr COMMAND --help-all` prints. [Commands](../commands.md) has the outputs,
the exit codes and job files, whose keys are these options without their dashes."""
PYTHON = """\
# Python reference

These names are the whole public interface: the submodules of `itr_dask` may change.
[Python](../python.md) has examples."""
ORDER = ["train", "evaluate", "load", "Rule", "InputError"]


def pages() -> dict[str, str]:
    commands = (_command(name, job) for name, job in (JOBS | {"run": FileJob}).items())
    names = [*ORDER, *(name for name in itr_dask.__all__ if name not in ORDER)]
    parts = {"cli.md": [CLI, *commands], "python.md": [PYTHON, *map(_public, names)]}
    return {name: "\n\n".join([NOTICE, *own]) + "\n" for name, own in parts.items()}


def _command(name: str, job: type) -> str:
    fields = {field.name: field for field in dataclasses.fields(job)}
    arguments = [fields.pop(each) for each in job.arguments]
    required = [_usage(field) for field in fields.values() if is_required(field)]
    usage = " ".join(["itr", name, *(each.metadata["metavar"] for each in arguments), *required])
    parts = [f"## itr {name}", inspect.getdoc(job), f"```text\n{usage} [OPTIONS]\n```"]
    if arguments:
        parts.append(_table("argument", [(f.metadata["metavar"], help_of(f)) for f in arguments]))
    # What `train` has listed already is not listed again.
    listed = {field.name: field for field in dataclasses.fields(JOBS["train"])}
    shared = [each for each, field in fields.items() if field is listed.get(each)]
    if name != "train" and len(shared) > 10:
        flags = ", ".join(f"`{flag_of(fields.pop(each))}`" for each in shared)
        parts.append(f"These options are those of [`itr train`](#itr-train): {flags}.")
    for title, own in in_sections(fields).items():
        rows = [(_usage(fields[each]), help_of(fields[each])) for each in own]
        parts += [f"### {title}"] * (title != OTHERS) + [_table("option", rows)]
    return "\n\n".join(parts)


def _usage(field: dataclasses.Field) -> str:
    return f"{flag_of(field)} {field.metadata['metavar']}".strip()


def _table(heading: str, rows: list[tuple[str, str]]) -> str:
    lines = [
        f"| `{name}` | " + re.sub(r"--[a-z-]+", r"`\g<0>`", text) + " |" for name, text in rows
    ]
    return "\n".join([f"| {heading} | meaning |", "| --- | --- |", *lines])


def _public(name: str) -> str:
    thing = getattr(itr_dask, name)
    is_estimator = hasattr(thing, "fit")
    call = [_signature(f"itr_dask.{name}", thing)] if is_estimator or name.islower() else []
    parts = [f"## {name}", *call, inspect.getdoc(thing)]
    if is_estimator and name != "AutoRule":
        return "\n\n".join([*parts, "Its methods are those of [`AutoRule`](#autorule)."])
    for each in (
        sorted(dir(thing), key=lambda each: each != "fit") if inspect.isclass(thing) else ()
    ):
        member = inspect.getattr_static(thing, each)
        source = getattr(member, "func", None) or getattr(member, "fget", member)
        if not each.startswith("_") and getattr(source, "__module__", "").startswith("itr_dask"):
            call = [_signature(each, member)] if inspect.isfunction(member) else []
            parts += [f"### {name}.{each}", *call, inspect.getdoc(source)]
    return "\n\n".join(filter(None, parts))


def _signature(name: str, function: object) -> str:
    """Without the annotations, which name types that are not public."""
    own = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in own if each.name != "self"]
    call = textwrap.fill(f"{name}{inspect.Signature(plain)}", 90, subsequent_indent="    ")
    return f"```text\n{call}\n```"


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text)
