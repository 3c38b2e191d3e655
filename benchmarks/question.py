"""Rules on a few features, limits on harms, estimands, and negative controls.

python -m benchmarks.question hiding
python -m benchmarks.question limits --repeats 50
python -m benchmarks.question coverage --repeats 400
python -m benchmarks.question controls --repeats 60
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask
from benchmarks.pages import record
from benchmarks.question_cohorts import HARMING, HIDING, HIDING_ASIDE, generator
from benchmarks.resumable import markdown, run_cases
from itr_dask.cohort.estimand import ESTIMANDS
from itr_dask.diagnostics import Evidence
from itr_dask.diagnostics.negative_controls import check_negative_controls
from itr_dask.engine import LocalRunner
from itr_dask.evaluation.value import assess_further, assess_value
from itr_dask.intake.analysis import Analysis
from itr_dask.options import TrainOptions
from itr_dask.tables import open_table
from itr_dask.treatments.arm_rules import Rules
from itr_dask.workflows.preparation import prepare
from itr_dask.workflows.train import check_training

ROLES = {"treatment": "arm", "outcome": "y"}
METHODS = ["auto", "indirect", "direct-1", "direct-2"]


def hidden(name, method, repeat):
    warnings.simplefilter("ignore")
    case = (HIDING | HIDING_ASIDE)[name]
    frame = case.draw(generator(name, repeat), 20_000)
    options = {"features": [each for each in frame if each[0] == "v"], "validate": False}
    options |= {"method": method, "tune": False}
    return {
        key: case.kept_gain(itr_dask.train(frame, **ROLES, **options, adjust=adjust))
        for key, adjust in (("kept", "rest"), ("unadjusted", []))
    }


def hiding(repeats):
    cases = [
        {"name": name, "method": method, "repeat": repeat}
        for name in HIDING | HIDING_ASIDE
        for method in METHODS
        for repeat in range(repeats if method == "auto" else 1)
    ]
    runs = run_cases("hiding", hidden, cases)
    return runs.pivot_table(["kept", "unadjusted"], "name", "method", sort=False)


def limited(name, method, repeat):
    warnings.simplefilter("ignore")
    case = HARMING[name]
    options = {"propensity": "estimate" if case.confounding else "randomized", "tune": False}
    frame = case.draw(generator(name, repeat))
    rule = itr_dask.train(frame, **ROLES, **options, method=method, limit={"harm": case.limit})
    (harm, kept), found = case.judged(rule), rule.summary_["harms"]["harm"]["excess"]
    z = (harm - case.limit) / found["se"]
    return {"kept": kept, "over_by_se": z > 1, "z": z, "trusted": rule.summary_["trusted"]}


def limits(repeats):
    cases = [
        {"name": name, "method": method, "repeat": repeat}
        for repeat in range(repeats)
        for name in HARMING
        for method in (METHODS if repeat < 3 else METHODS[:1])
    ]
    runs = run_cases("limits", limited, cases).drop(columns="repeat")
    return runs.groupby(["method", "name"], sort=False).mean()


def chance(x):
    return expit(0.9 * x[0] - 0.7 * (x[1] > 0.5) + 0.3 * x[2] - 0.3)


def means(x):
    """For each outcome: under arm 0, and the effect."""
    risk = expit(x[0] - x[3] - 1.5)
    return {
        "y": (x[0] + np.sin(2 * x[1]) + x[2] ** 2 / 2, 0.3 + 0.6 * x[0] - 0.8 * x[3]),
        "harm": (risk, 0.15 * expit(2 * x[0]) * (1 - risk)),
        "cost": (x[1] - x[0], 0.5 * x[0] ** 2),
    }


def observed(random, rows, clustered):
    x = random.normal(size=(6, rows))
    site = np.arange(rows) // 10
    arm, shared = random.random(rows) < chance(x), 0.5 * clustered * random.normal(size=rows)[site]
    y, harm, cost = (base + arm * effect for base, effect in means(x).values())
    seen = random.random(rows) < expit(1.5 + x[1] - 0.5 * arm)
    return pd.DataFrame(x.T).add_prefix("x").assign(
        arm=1 * arm,
        y=y + shared * (1 + arm) + random.normal(size=rows),
        harm=1 * (random.random(rows) < harm),
        cost=np.where(seen, cost + shared + random.normal(size=rows), np.nan),
        site=site,
    ), x


def prepared(frame, **options):
    runner, options = LocalRunner(), TrainOptions(**ROLES, method="q-learning", **options)
    training = check_training(runner, open_table(frame), options)
    prepare(analysis := Analysis(runner, training.study, training.options), training.treatment)
    return analysis, training


def covered(repeat):
    """One fit serves every estimand, since the rule does not depend on it."""
    random, clustered = generator("coverage", repeat), repeat % 2
    frame, _ = observed(random, 2_000, clustered)
    design = {"cluster": "site"} if clustered else {"exclude": ["site"]}
    analysis, training = prepared(frame, also=["harm", "cost"], **design)
    tested = training.treatment.learn(analysis, training.space, training.plan).tested
    x = generator("test").normal(size=(6, 400_000))
    rules = analysis.artefact(Rules).validation.decisions
    treated = np.mean([each.predict(x.T.astype("float32"))[:, 0] > 0 for each in rules], axis=0)
    tilts, result = {"all": None, "treated": chance(x), "overlap": chance(x) * (1 - chance(x))}, {}
    for estimand, tilt in tilts.items():
        rows = [
            each.with_info(estimand=ESTIMANDS[estimand]) for each in (analysis.cohort, tested.rows)
        ]
        for name, (base, effect) in means(x).items():
            found = (
                assess_value(*rows, tested.folds) if name == "y" else assess_further(*rows, name)
            )
            truths = {"value": (found.value, base + treated * effect)}
            truths |= {"effect": (found.effects["1"], effect), "arm": (found.arm_values["0"], base)}
            if name == "y":
                truths["gain"] = found.gain, (treated - int(found.best_action)) * effect
                truths["observed"] = found.gain_over_observed, (treated - chance(x)) * effect
                if estimand == "treated":
                    truths["observed"] = found.gain_over_observed, (treated - 1) * effect
            for key, (interval, truth) in truths.items():
                holds = interval.low <= np.average(truth, weights=tilt) <= interval.high
                result[f"{estimand}|{name} {key}"] = bool(holds)
    return result


def coverage(repeats):
    runs = run_cases("question-coverage", covered, [{"repeat": each} for each in range(repeats)])
    shares = runs.drop(columns="repeat").mean()
    return shares.set_axis(shares.index.str.split("|", expand=True)).unstack(0)


def alarmed(count, hidden, repeat):
    """Each control goes with a confounder. They are in turn normal, rare, skewed and patchy."""
    random = generator("controls", count, repeat)
    frame, x = observed(random, 1_500, clustered=False)
    for index in range(count):
        level = x[0] + random.normal(size=len(frame))
        patchy = np.where(random.random(len(frame)) < expit(1 + x[1]), level, np.nan)
        kinds = level, 1 * (level > 2.6), np.exp(level), patchy
        frame[f"c{index}"] = kinds[(index + repeat) % 4]
    names = [f"c{index}" for index in range(count)]
    exclude = ["site", "harm", "cost", *["x0"] * hidden]
    analysis, training = prepared(frame, negative_control=names, exclude=exclude)
    training.treatment.model_outcomes(analysis)
    return {"alarm": bool(list(check_negative_controls(Evidence(analysis, []))))}


def controls(repeats):
    cases = [
        {"count": count, "hidden": hidden, "repeat": repeat}
        for count, hidden, share in ((1, False, 4), (4, False, 2), (20, False, 1), (1, True, 0.4))
        for repeat in range(int(share * repeats))
    ]
    runs = run_cases("controls", alarmed, cases)
    return runs.groupby(["hidden", "count"]).alarm.agg(["size", "mean"])


def main():
    studies = {each.__name__: each for each in (hiding, limits, coverage, controls)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    table = studies[given.study](given.repeats).round(3).reset_index()
    print(markdown(table.set_axis([" ".join(np.ravel(each)) for each in table], axis=1)))


if __name__ == "__main__":
    record(main)
