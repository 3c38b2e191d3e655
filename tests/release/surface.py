"""Everything that a user's program can name, found as a user would find it."""

import inspect
import re
from dataclasses import fields

import itr_dask
from itr_dask.jobs import JOBS
from itr_dask.options import EvaluateOptions, TrainOptions
from tests.cohorts import trial

ROLES = "--treatment arm --outcome y --outer-folds 2 --folds 2"
CALLS = (
    f"train a.parquet {ROLES} --out auto",
    f"train a.parquet {ROLES} --out model --method l1-pls",
    "evaluate auto a.parquet --budget 0.3",
    "score model a.parquet --out scores.csv",
    "report model --out report.html",
    f"compare a.parquet {ROLES} --methods q-learning --repeats 1",
    f"retrain a.parquet {ROLES} --registry registry --method q-learning",
    f"retrain b.parquet {ROLES} --registry registry --method q-learning",
    "registry list registry",
    "simulate --scenario 1 --rows 100 --out simulated",
    "reproduce --scenarios 1 --methods q-learning --repeats 2 --rows 100 --features 10 --out study",
)


def surface(itr, folder):
    """`itr` is the fixture of that name, and `folder` the working directory."""
    return {*flags(itr), *job_keys(), *json_keys(itr, folder), *python_names()}


def flags(itr):
    yield from (f"itr {flag}" for flag in re.findall(r"--\w+", itr("--help", cluster=False).out))
    for command in [*JOBS, "run"]:
        text = itr(command, "--help", cluster=False).out
        yield from (f"itr {command} {flag}" for flag in re.findall(r"^  (--[\w-]+)", text, re.M))


def job_keys():
    for command, job in JOBS.items():
        yield from (f"job {command} {field.name}" for field in fields(job))
        yield from (f"argument {command} {n} {name}" for n, name in enumerate(job.arguments))


def json_keys(itr, folder):
    trial(400).assign(constant=1).to_parquet(folder / "a.parquet")
    trial(400, seed=1).assign(constant=1).to_parquet(folder / "b.parquet")
    for call in CALLS:
        command, *arguments = call.split()
        result = itr(command, *arguments, "--json", cluster=command not in ("report", "registry"))
        yield from _paths(f"json {command} ", result.json)


def _paths(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from _paths(prefix, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            # Which members earn a weight is a result, and every level of a tree has the same keys.
            if key != "members":
                yield from _paths(prefix if key in ("yes", "no") else f"{prefix}{key}.", item)


def python_names():
    for name in itr_dask.__all__:
        yield f"python {name}"
        thing = getattr(itr_dask, name)
        if inspect.isfunction(thing) or hasattr(thing, "fit"):
            yield from _parameters(name, thing)
        for member in dir(thing) if inspect.isclass(thing) else ():
            if member in ("fit", "predict", "decision_function", "score") or (
                name == "Rule" and member[0] != "_"
            ):
                yield f"python {name}.{member}"
                if inspect.isfunction(method := getattr(thing, member)):
                    yield from _parameters(f"{name}.{member}", method)
    for name, options in (("train", TrainOptions), ("evaluate", EvaluateOptions)):
        yield from (f"python {name}({field.name}=)" for field in fields(options))


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({position}: {parameter.name})"
