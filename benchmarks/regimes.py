"""Regimes on simulated courses of treatment: their regret, their intervals, and their time.

python -m benchmarks.regimes regret
python -m benchmarks.regimes coverage
python -m benchmarks.regimes speed
"""

import argparse
import warnings
from functools import cache
from itertools import product

import dask
import numpy as np
import pandas as pd
import xgboost

import itr_dask
from benchmarks.pages import record
from benchmarks.processes import measure
from benchmarks.regime_cohorts import DESIGNS, OWN, PUBLIC, following
from benchmarks.resumable import markdown, run_cases
from benchmarks.speed import FILE_ROWS, FOLDER, ITR

SIZES = (500, 2_000)
BASELINES = ("linear", "xgboost")
TEST = {"rows": 20_000}
# A regret below this share of the outcome's standard deviation counts as that much in a ratio.
LEAST_REGRET = 0.001
# The rows of a run, and the runs.
COVERED = {"polle": (1_000, 400), "ties": (500, 400), "no-effect": (500, 400)}
COVERED |= {"polle-dropout": (1_000, 150), "tied-later": (500, 150)}
LARGE_ROWS = 2_000_000


@cache
def bounds(name):
    """The best value, that of the best fixed sequence, and the outcome's standard deviation."""
    design = DESIGNS[name]
    fixed = max(design.fixed_values(**TEST).values())
    return design.best_value(**TEST), fixed, design.draw(TEST["rows"], 0).y.std()


def train(name, rows, repeat, **options):
    design = DESIGNS[name]
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="sync"):
        rule = itr_dask.train(design.draw(rows, repeat), **design.options, seed=repeat, **options)
        return rule, design.value(following(rule), **TEST)


def q_learning(design, frame, kind):
    """For each stage and arm, a regression of what follows on the history. A reward that is known
    already is taken off first. Rows without an outcome are left out."""
    frame, stages, models = frame[frame.y.notna()], len(design.arms), {}
    target, names = frame.y.to_numpy(float).copy(), list(frame.columns[1:])
    for stage in range(stages, 0, -1):
        history = frame[names[: names.index(arm := f"a{stage}")]]
        encode = encoder(history, design)
        x, faced = encode(history), frame[arm].notna().to_numpy()
        known = frame[design.rewards[arm]].to_numpy() if arm in design.rewards else 0 * target
        on_arm = [(frame[arm] == each).to_numpy() for each in design.arms[stage - 1]]
        fits = [regression(kind, x[rows], (target - known)[rows]) for rows in on_arm]
        models[stage] = encode, fits
        target[faced] = (known + np.max([fit(x) for fit in fits], axis=0))[faced]

    def choose(stage, history, *_):
        encode, fits = models[stage]
        x = encode(history)
        return np.take(design.arms[stage - 1], np.argmax([fit(x) for fit in fits], axis=0))

    return choose


def encoder(training, design):
    """Indicators for categories, for earlier arms and for gaps."""
    coded = [n for n in training if n in ("a1", *design.then) or training[n].dtype.kind == "O"]
    levels = [(name, level) for name in coded for level in training[name].dropna().unique()]
    numbers = training.columns.difference(coded)
    gaps = [name for name in numbers if training[name].isna().any()]

    def encode(frame):
        flags = [frame[name] == level for name, level in levels] + [frame[n].isna() for n in gaps]
        return np.column_stack([frame[numbers].fillna(training[numbers].mean()), *flags]) * 1.0

    return encode


def regression(kind, x, y):
    if kind == "xgboost":
        trees = xgboost.XGBRegressor(n_estimators=100, learning_rate=0.1, max_depth=3, n_jobs=1)
        return trees.fit(x, y).predict
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0]
    return lambda new: y.mean() + (new - x.mean(axis=0)) @ slopes


def value_of(name, rows, method, repeat):
    if method not in BASELINES:
        return {"value": train(name, rows, repeat, method=method, validate=False)[1]}
    design = DESIGNS[name]
    return {"value": design.value(q_learning(design, design.draw(rows, repeat), method), **TEST)}


def regret(repeats):
    grid = product(PUBLIC | OWN, SIZES, ("auto", *BASELINES), range(repeats))
    cases = [dict(zip(("name", "rows", "method", "repeat"), each, strict=True)) for each in grid]
    runs = run_cases("regimes", value_of, cases)
    table = runs.pivot_table("value", ["name", "rows"], "method", sort=False).reset_index()
    best, fixed, sd = np.array([bounds(name) for name in table.name]).T
    regrets = table[["auto", *BASELINES]].rsub(best, axis=0)
    floored = regrets.clip(lower=LEAST_REGRET * sd, axis=0)
    table = table[["name", "rows"]].assign(
        value=table.auto,
        kept=np.where(
            best - fixed > 0.01 * sd, (table.auto - fixed) / (best - fixed + 1e-12), np.nan
        ),
        **regrets,
        ratio=floored.auto / floored[list(BASELINES)].min(axis=1),
    )
    for title, names in (("Public designs", PUBLIC), ("Our own", OWN)):
        own = table[table.name.isin(names)]
        ratios = np.exp(np.log(own.ratio).groupby(own.rows).mean()).round(2).to_dict()
        print(f"\n{title}. Geometric mean of the ratio: {ratios}\n\n{markdown(own.round(3))}")


def intervals_of(name, rows, repeat):
    rule, value = train(name, rows, repeat)
    summary, design = rule.summary_, DESIGNS[name]
    # The same rows as for the rule's value, less their own chance error.
    error = design.best_value(**TEST) - true_best(name)
    fixed = fixed_values(name)

    def covers(interval, truth):
        return interval["low"] - 1e-9 <= truth <= interval["high"] + 1e-9

    return {
        "value": covers(summary["value"], value - error),
        "gain": covers(summary["gain"], value - max(fixed.values())),
        "sequences": np.mean(
            [covers(v, fixed[k] - error) for k, v in summary["arm_values"].items()]
        ),
        "personalize": summary["verdict"] == "personalize",
        "some stage personalizes": any(e["verdict"] == "personalize" for e in summary["stages"]),
        "untrusted": not summary["trusted"],
        "bias in se": (summary["value"]["estimate"] - value + error) / summary["value"]["se"],
    }


@cache
def true_best(name):
    return DESIGNS[name].best_value(rows=2_000_000)


@cache
def fixed_values(name):
    found = DESIGNS[name].fixed_values(**TEST)
    return {" then ".join(map(str, arms)): value for arms, value in found.items()}


def coverage(repeats):
    cases = [
        {"name": name, "rows": rows, "repeat": repeat}
        for name, (rows, runs) in COVERED.items()
        for repeat in range(repeats or runs)
    ]
    runs = run_cases("regime-coverage", intervals_of, cases).drop(columns="repeat")
    print(markdown(runs.groupby(["name", "rows"], sort=False).mean().round(3).reset_index()))


def large_cohort(name):
    """With 50 features at the start."""
    path = FOLDER / f"regime-{name}"
    if not path.exists():
        (draft := path.with_suffix(".draft")).mkdir(exist_ok=True, parents=True)
        for part in range(LARGE_ROWS // FILE_ROWS):
            frame = DESIGNS[name].draw(FILE_ROWS, part)
            lacking = 51 - list(frame).index("a1")
            noise = np.random.default_rng([1, part]).normal(size=(FILE_ROWS, lacking))
            frame = frame.join(pd.DataFrame(noise).add_prefix("noise"))
            frame.astype("float32").to_parquet(draft / f"{part}.parquet")
        draft.rename(path)
    return path


def speed(repeats):
    """Against the job for the first decision alone, without the later columns."""
    rows = []
    for name, method in (("zhao-2", "auto"), ("polle", "auto"), ("zhao-2", "direct-2")):
        design = DESIGNS[name]
        job = [ITR, "train", large_cohort(name), "--out", FOLDER / "regime-model", "--overwrite"]
        job += f"--treatment a1 --outcome y --method {method} --workers 2".split()
        job += ["--propensity", design.options["propensity"]]
        later = ",".join(design.then["a2"])
        forms = {"one stage": ["--exclude", f"a2,{later}"], "two": ["--then", f"a2={later}"]}
        runs = [[measure(*job, *own)["seconds"] for own in forms.values()] for _ in range(repeats)]
        one, two = np.median(runs, axis=0)
        rows.append(
            {"design": name, "method": method, "one decision": one, "two": two, "ratio": two / one}
        )
    print(markdown(pd.DataFrame(rows).round(2)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["regret", "coverage", "speed"])
    parser.add_argument("--repeats", type=int)
    given = parser.parse_args()
    if given.study == "coverage":
        coverage(given.repeats)
    elif given.study == "regret":
        regret(given.repeats or 10)
    else:
        speed(given.repeats or 3)


if __name__ == "__main__":
    record(main)
