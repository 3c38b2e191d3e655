"""Everything that a user's program can name, found as a user would find it."""

import inspect
import json
import re
from contextlib import suppress
from dataclasses import fields
from importlib import import_module

import numpy as np
import pandas as pd
import yaml

import itr_dask
from itr_dask.options import EvaluateOptions, TrainOptions
from itr_dask.options.jobs import JOBS
from tests.cohorts import trial
from tests.deploy.chart import CHART
from tests.doses.cohorts import dosed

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
QUICK = "--treatment arm --features x1,x2,x3 --propensity randomized --no-tune --outer-folds 2"
LINEAR = f"{QUICK} --method q-learning"
QUESTIONS = "--subgroups site --versus guideline"
RISK = "--outcome days --event status --event-codes 1,3 --competing 2 --horizon 5 --measure risk"
GRADES = "--outcome grade --positive good,fair --missing-outcome zero"
# For the keys that only an option brings.
OPTION_CALLS = (
    f"train wide.parquet {LINEAR} {RISK} {QUESTIONS} --out risk",
    f"train wide.parquet {LINEAR} {GRADES} --out grades",
    f"evaluate risk wide.parquet --propensity randomized {QUESTIONS}",
    "evaluate grades wide.parquet --propensity randomized",
    f"retrain wide.parquet {LINEAR} {RISK} {QUESTIONS} --registry risks",
    f"retrain wide.parquet {LINEAR} {GRADES} --registry graded",
    f"compare wide.parquet {QUICK} {RISK} --methods q-learning --repeats 1",
    f"compare wide.parquet {QUICK} {GRADES} --methods q-learning --repeats 1",
)
DOSES = "--treatment mg --outcome y --dose --propensity randomized --outer-folds 2"
DOSE_CALLS = (
    f"train dosed-0.parquet {DOSES} --out dose",
    "evaluate dose dosed-0.parquet --propensity randomized",
    "score dose dosed-1.parquet --out doses.csv",
    f"retrain dosed-0.parquet {DOSES} --registry doses",
    f"retrain dosed-1.parquet {DOSES} --registry doses",
    "registry list doses",
)
# A result names the keys below these: which arm is best, and which doses are given.
NAMED_BY_ARM = ("best_arm_gain_over",)
NAMED_BY_DOSE = ("best_arm_gain_over", "shares", "arms")
SCORINGS = (
    "auto",
    "auto --details",
    "auto --explain",
    "auto --cautious",
    "dose",
    "dose --cautious",
)

# Options are checked before the data is opened. So a call that gets as far as to miss this file
# has had its options taken, and costs no fit.
ABSENT = "absent.parquet"
TRAIN = f"train {ABSENT} {ROLES} --out nowhere"
READING = {"--date-order": "day-first month-first"}
STUDY = READING | {
    "--missing-outcome": "adjust drop zero",
    "--propensity": "estimate randomized 0=0.5,1=0.5 column:p 0=column:p,1=column:q",
}
COHORT = STUDY | {"--measure": "mean-time risk"}
BOOSTING = """
    n_estimators=2 learning_rate=0.5 max_depth=2 max_bin=16 min_child_weight=1 gamma=0 reg_lambda=1
    reg_alpha=0 max_delta_step=0 subsample=1 colsample_bytree=1 colsample_bylevel=1
    colsample_bynode=1 max_leaves=4 max_cat_to_onehot=4 max_cat_threshold=8
    grow_policy=depthwise grow_policy=lossguide
"""
PARAMETERS = {
    "auto": BOOSTING,
    "indirect": BOOSTING,
    "direct-1": BOOSTING,
    "direct-2": f"{BOOSTING} common_effect=linear common_effect=lasso common_effect=mean",
    "q-learning": "",
    "l1-pls": "penalty=0.1",
    "d-learning": "penalty=0.1",
    "owl-linear": "penalty=0.1",
    "owl-rbf": "penalty=0.1",
}
METHODS = " ".join(PARAMETERS)
CHOICES = {
    TRAIN: COHORT | {"--method": METHODS},
    f"retrain {ABSENT} {ROLES} --registry nowhere": COHORT | {"--method": METHODS},
    f"compare {ABSENT} {ROLES}": COHORT | {"--methods": METHODS},
    f"evaluate model {ABSENT}": STUDY,
    f"score model {ABSENT} --out nowhere": READING,
    "simulate --rows 100 --out simulated --overwrite": {"--scenario": "1 2 3 4 5"},
}
# Pickles and logged MLflow models name these. What moves must still be found here.
MODULES = {
    "api": "evaluate train",
    "estimators": "AutoRule DirectBoostingI DirectBoostingII IndirectBoosting",
    "mlflow_model": "_load_pyfunc",
    "problems": "InputError",
    "rule": "Rule load",
}


def surface(itr, folder, codes):
    """`itr` is the fixture of that name, and `folder` the working directory. No command lists the
    warning codes, so `codes` are those to try."""
    write_cohorts(folder)
    return {
        *flags(itr),
        *job_keys(),
        *json_keys(itr),
        # These use the models that `json_keys` trained.
        *columns(itr),
        *choices(itr),
        *method_parameters(itr),
        *warning_codes(itr, codes),
        *python_names(),
        *modules(),
        *chart_values(),
    }


def write_cohorts(folder):
    """The constant column gives a warning, whose keys then show."""
    for seed, name in enumerate("ab"):
        trial(400, seed).assign(constant=1).to_parquet(folder / f"{name}.parquet")
        doses = dosed(400, seed, assign=lambda frame, random: random.uniform(0, 100, len(frame)))
        doses.assign(constant=1).to_parquet(folder / f"dosed-{seed}.parquet")
    random = np.random.default_rng(2)
    trial(400, seed=3).assign(
        constant=1,
        site=random.choice(["north", "south"], 400),
        guideline=random.integers(0, 2, 400),
        days=random.exponential(5, 400),
        status=random.choice([0, 1, 2, 3], 400),
        grade=random.choice(["good", "fair", "poor", None], 400),
    ).to_parquet(folder / "wide.parquet")


def flags(itr):
    yield from (f"itr {flag}" for flag in re.findall(r"--\w+", itr("--help", cluster=False).out))
    for command in [*JOBS, "run"]:
        text = itr(command, "--help-all", cluster=False).out
        yield from (f"itr {command} {flag}" for flag in re.findall(r"^  (--[\w-]+)", text, re.M))


def job_keys():
    for command, job in JOBS.items():
        yield from (f"job {command} {field.name}" for field in fields(job))
        yield from (f"argument {command} {n} {name}" for n, name in enumerate(job.arguments))


def json_keys(itr):
    # Doses have code of their own, so a key for arms must not stand in for theirs.
    for calls, suffix, unnamed in (
        (CALLS + OPTION_CALLS, "", NAMED_BY_ARM),
        (DOSE_CALLS, " --dose", NAMED_BY_DOSE),
    ):
        for call in calls:
            command, *arguments = call.split()
            cluster = command not in ("report", "registry")
            result = itr(command, *arguments, "--json", cluster=cluster)
            yield from _paths(f"json {command}{suffix} ", result.json, unnamed)


def _paths(prefix, value, unnamed=()):
    """Below the keys in `unnamed`, a * stands for every name."""
    if isinstance(value, list):
        for item in value:
            yield from _paths(prefix, item, unnamed)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            if key in unnamed and isinstance(item, dict):
                item = [{"*": each} for each in item.values()]
            # Which members earn a weight is a result, and every level of a tree has the same keys.
            if key != "members":
                below = prefix if key in ("yes", "no") else f"{prefix}{key}."
                yield from _paths(below, item, unnamed)


def columns(itr):
    for scoring in SCORINGS:
        model, *options = scoring.split()
        run = itr("score", model, "b.parquet", *options, "--out", "columns.csv", "--overwrite")
        assert run.code == 0, run.err
        yield from (f"column {scoring} {name}" for name in pd.read_csv("columns.csv"))


def choices(itr):
    for call, options in CHOICES.items():
        for flag, values in options.items():
            for value in _taken(itr, f"{call} {flag}", values):
                yield f"choice {call.split()[0]} {flag} {value}"
    # Whether the gate promoted it is a result.
    itr("registry", "promote", "registry", 2, cluster=False)
    for action, *version in (["list"], ["promote", 1], ["rollback"]):
        if itr("registry", action, "registry", *version, cluster=False).code == 0:
            yield f"choice registry {action}"


def method_parameters(itr):
    for method, settings in PARAMETERS.items():
        for setting in _taken(itr, f"{TRAIN} --method {method} --param", settings):
            yield f"param {method} {setting}"


def _taken(itr, call, values):
    def takes(value):
        run = itr(*call.split(), value)
        return run.code == 0 or ABSENT in run.err

    assert not takes("nonsense=2"), f"This no longer checks its value before the data: {call}"
    return filter(takes, values.split())


def warning_codes(itr, codes):
    """One real run. Only if it fails is each code tried, to name those that are refused."""
    call = f"train a.parquet {LINEAR} --outcome y --no-validate --out accepting --accept"
    run = itr(*call.split(), ",".join(codes), "--json")
    found = _taken(itr, f"{TRAIN} --accept", " ".join(codes)) if run.code else run.json["accepted"]
    return [f"warning {code}" for code in found]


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


def modules():
    for module, names in MODULES.items():
        with suppress(ModuleNotFoundError):
            found = import_module(f"itr_dask.{module}")
            yield from (f"module {found.__name__}.{n}" for n in names.split() if hasattr(found, n))


def chart_values():
    yield from _paths("chart value ", yaml.safe_load((CHART / "values.yaml").read_text()))
    schema = json.loads((CHART / "values.schema.json").read_text())
    yield from _properties("chart schema ", schema, schema.get("definitions"))


def _properties(prefix, schema, definitions):
    for name, inner in schema.get("properties", {}).items():
        if "$ref" in inner:
            inner = definitions[inner["$ref"].rpartition("/")[2]]
        yield prefix + name
        yield from (f"{prefix}{name}={value}" for value in inner.get("enum", ()))
        yield from _properties(f"{prefix}{name}.", inner, definitions)
