"""A job as a YAML file: `command:`, then that command's arguments and options."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from itr_dask.options.declaring import parse
from itr_dask.options.jobs import JOBS, Job
from itr_dask.problems import InputError, suggestion
from itr_dask.storage import StoragePath

NULLS = ("", "null", "~")
OPPOSITES = {"true": False, "yes": False, "false": True, "no": True}


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text for the options to parse. YAML's own typing would turn an arm
    called No into false, and 010 into 8."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise yaml.YAMLError(f"the key '{repeated[0]}' is given twice")
        return super().construct_mapping(node, deep)


def read_job(path: str, settings: Sequence[str], flags: Mapping[str, Any]) -> tuple[str, Job]:
    """`settings` are the KEY=VALUE of --set, and `flags` the other options of `itr run`."""
    values = {_field_name(key): value for key, value in _load(path).items()}
    for setting in settings:
        _override(values, setting)
    command = values.pop("command", None)
    if not isinstance(command, str) or command not in JOBS:
        problem = "names no command" if command is None else f"has no command '{command}'"
        raise InputError(f"The job file {problem}. {suggestion(str(command), JOBS)}")
    job = JOBS[command]
    known = {field.name for field in dataclasses.fields(job)}
    given = {key: value for key, value in values.items() if value not in NULLS or key not in known}
    return command, parse(job, _positive(job, given) | dict(flags))


def _load(path: str) -> dict[str, Any]:
    place = StoragePath.of(path)
    if not place.is_file():
        raise InputError(f"There is no job file '{place}'. Check the path.")
    try:
        values = yaml.load(place.read(), _TextLoader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        cause = f"{problem}, at line {mark.line + 1}" if mark else " ".join(str(error).split())
        raise InputError(f"The job file '{place}' is not valid YAML: {cause}.") from None
    if not isinstance(values, dict):
        raise InputError(
            f"The job file '{place}' must hold keys and values, such as command: train."
        )
    return values


def _field_name(key: str) -> str:
    return key.strip().replace("-", "_")


def _override(values: dict[str, Any], setting: str) -> None:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting} is not of the form KEY=VALUE.")
    name, dot, inner = key.partition(".")
    name = _field_name(name)
    if not dot:
        # So that tune=true overrides no-tune: true, and the other way round.
        values.pop(name.removeprefix("no_") if name.startswith("no_") else f"no_{name}", None)
        values[name] = value
        return
    earlier = values.get(name) or {}
    if not isinstance(earlier, dict):
        raise InputError(f"--set {key} needs '{name}' to be a mapping in the job file.")
    values[name] = earlier | {inner: value}


def _positive(job: type[Job], values: dict[str, Any]) -> dict[str, Any]:
    """Both `no-tune: true`, as the flag is spelled, and `tune: false`, as the keyword is."""
    for field in dataclasses.fields(job):
        if field.default is True and (flag := f"no_{field.name}") in values:
            if field.name in values:
                raise InputError(
                    f"The job has both '{field.name}' and 'no-{field.name}'. Keep one."
                )
            if (said := str(values.pop(flag)).lower()) not in OPPOSITES:
                raise InputError(f"no-{field.name} cannot be '{said}': give true or false.")
            values[field.name] = OPPOSITES[said]
    return values
