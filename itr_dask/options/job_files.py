"""A job as a YAML file: `command:`, then that command's arguments and options. A file of several
documents holds a step in each."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import yaml

from itr_dask.options.declaring import parse
from itr_dask.options.jobs import JOBS, Job
from itr_dask.problems import InputError, suggestion
from itr_dask.storage import StoragePath

NULLS = ("", "null", "~")
PLACEHOLDERS = {"{date}": "%Y-%m-%d", "{time}": "%H%M%S"}
OPPOSITES = {"true": False, "yes": False, "false": True, "no": True}


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text for the options to parse. YAML's own typing would turn an arm
    called No into false, and 010 into 8."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise yaml.YAMLError(f"the key '{repeated[0]}' is given twice")
        return super().construct_mapping(node, deep)


@dataclasses.dataclass(frozen=True)
class Step:
    command: str
    # As text, with their placeholders.
    values: dict[str, Any]
    flags: dict[str, Any]
    # Empty for the only step of a file.
    label: str

    def job(self, started: datetime) -> Job:
        job = JOBS[self.command]
        known = {field.name for field in dataclasses.fields(job)}
        given = {k: v for k, v in self.values.items() if v not in NULLS or k not in known}
        with _within(self.label):
            return parse(job, _positive(job, _filled(given, started)) | self.flags)


def read_steps(path: str, settings: Sequence[str], flags: Mapping[str, Any]) -> list[Step]:
    """`settings` are the KEY=VALUE of --set, and `flags` the other options of `itr run`."""
    documents, steps = _load(path), []
    for setting in settings:
        for index in _having(_field_name(setting.split("=")[0].split(".")[0]), documents):
            _override(documents[index], setting)
    takers = {name: _having(name, documents) for name in flags}
    for index, values in enumerate(documents):
        label = f"Step {index + 1} of {len(documents)}" if documents[1:] else ""
        command = values.pop("command", None)
        if not isinstance(command, str) or command not in JOBS:
            problem = "names no command" if command is None else f"has no command '{command}'"
            with _within(label):
                raise InputError(f"The job file {problem}. {suggestion(str(command), JOBS)}")
        own = {name: value for name, value in flags.items() if index in takers[name]}
        steps.append(Step(command, values, own, label))
    return steps


@contextmanager
def _within(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}" if label else str(error)) from None


def _having(option: str, documents: list[dict[str, Any]]) -> Sequence[int]:
    """Which steps take an option. If none does, all, so that the first refuses it."""

    def takes(values: dict[str, Any]) -> bool:
        fields = dataclasses.fields(JOBS.get(str(values.get("command")), Job))
        return any(option in (field.name, f"no_{field.name}") for field in fields)

    return [i for i, values in enumerate(documents) if takes(values)] or range(len(documents))


def _filled(value: Any, started: datetime) -> Any:
    if isinstance(value, dict):
        return {key: _filled(each, started) for key, each in value.items()}
    if isinstance(value, list):
        return [_filled(each, started) for each in value]
    for placeholder, form in PLACEHOLDERS.items():
        value = value.replace(placeholder, started.strftime(form))
    return value


def _load(path: str) -> list[dict[str, Any]]:
    place = StoragePath.of(path)
    if not place.is_file():
        raise InputError(f"There is no job file '{place}'. Check the path.")
    try:
        documents = [each for each in yaml.load_all(place.read(), _TextLoader) if each != ""]
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        cause = f"{problem}, at line {mark.line + 1}" if mark else " ".join(str(error).split())
        raise InputError(f"The job file '{place}' is not valid YAML: {cause}.") from None
    if not documents or not all(isinstance(each, dict) for each in documents):
        raise InputError(
            f"The job file '{place}' must hold keys and values, such as command: train."
        )
    return [{_field_name(key): value for key, value in each.items()} for each in documents]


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
