"""How often is a flawed cohort answered wrongly and trusted, and a clean one distrusted?

python -m benchmarks.trust flawed
python -m benchmarks.trust flawed --aside
python -m benchmarks.trust clean
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask
from benchmarks import suite
from benchmarks.flawed import KINDS, TRIAL, base, draw_arm, make_flawed, pick
from benchmarks.resumable import markdown, run_cases
from itr_dask.experiments.scenarios import Simulation


def summary_of(frame, method, **options):
    warnings.filterwarnings("ignore", r"\[")
    roles = {"treatment": "arm", "outcome": "y", "method": method, "outer_folds": 3}
    return itr_dask.train(frame, **roles | options).summary_


def grave_codes(summary):
    return [each["code"] for each in summary["warnings"] if each["severity"] == "grave"]


def one_flawed(kind, repeat, aside, method):
    case = make_flawed(kind, repeat, aside)
    try:
        summary = summary_of(case.frame, method, **case.options)
    except itr_dask.InputError as error:
        return {"refused": True, "grave": False, "silently_wrong": False, "codes": [str(error)]}
    effect = summary["effects"]["1"]
    z = (effect["estimate"] - case.effect) / max(effect["se"], 1e-12)
    wrong = abs(z) > 3 or summary["verdict"] == "personalize"
    found = {"grave": not summary["trusted"], "silently_wrong": bool(wrong and summary["trusted"])}
    return {"refused": False, **found, "codes": grave_codes(summary), "z": z}


def awkward(random):
    """Nothing is wrong with these, but each resembles a flaw."""
    d, noise, effect = base(random)
    rows, y = len(d), d.x0 + effect * d.arm + noise
    site, chance = random.integers(rows // 25, size=rows), expit(1.2 * d.x0)
    arm = draw_arm(random, chance)
    confounded = d.assign(arm=arm, y=d.x0 + effect * arm + noise)
    return {
        "Student's t, 2 df": (d.assign(y=y + random.standard_t(2, rows)), TRIAL),
        "log-normal costs": (d.assign(y=np.exp(y)), TRIAL),
        "rare events": (d.assign(y=random.random(rows) < 20 / rows), TRIAL),
        "rare purchases": (d.assign(y=(random.random(rows) < 0.05) * np.exp(3 + noise)), TRIAL),
        "counts": (d.assign(y=random.negative_binomial(1, 0.2, rows)), TRIAL),
        "a rating scale": (d.assign(y=(5 + 2 * y).round().clip(0, 10)), TRIAL),
        "coarse features": (d.round().assign(age=d.age // 30, y=y > 1.5), TRIAL),
        "survey weights": (d.assign(y=y, w=random.lognormal(0, 1, rows)), TRIAL | {"weight": "w"}),
        "site features": (d.assign(y=y, site_id=site, beds=site * 37 % 91, urban=site % 2), {}),
        "a strong baseline": (d.assign(y=y + pick(random, 2, 3) * d.x1), TRIAL),
        "strong confounding": (confounded, {}),
        "supplied propensities": (confounded.assign(p=chance), {"propensity": "1=column:p"}),
        "missing blood pressure": (
            d.assign(y=(130 + 9 * y).mask(chance > random.random(rows) * 2)),
            TRIAL,
        ),
    }


def one_clean(source, name, repeat):
    if source == "suite":
        case = suite.make_case(name, repeat)
        frame, options = case.train, TRIAL if case.randomized else {}
    elif source == "paper":
        rows, features = (100, 400, 800)[repeat % 3], (10, 50)[repeat % 2]
        frame = Simulation(name, features, seed=repeat).rows(0, rows)
        options = TRIAL | {"treatment": "treatment", "outcome": "outcome"}
    else:
        frame, options = awkward(np.random.default_rng([7, repeat]))[name]
    # The checks do not depend on the rule's method, so the quickest serves.
    codes = grave_codes(summary_of(frame, "q-learning", **options))
    return {"grave": bool(codes), "codes": codes}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["flawed", "clean"])
    parser.add_argument("--aside", action="store_true", help="the variations that were kept aside")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--repeats", type=int, default=20)
    given = parser.parse_args()
    repeats = [{"repeat": repeat} for repeat in range(given.repeats)]
    if given.study == "flawed":
        settings = {"aside": given.aside, "method": given.method}
        cases = [{"kind": kind} | repeat | settings for kind in KINDS for repeat in repeats]
        groups = run_cases("flawed", one_flawed, cases).groupby("kind", sort=False)
        table = groups[["refused", "grave", "silently_wrong"]].sum()
    else:
        names = {
            "suite": suite.SUITES["general"],
            "paper": range(1, 6),
            "awkward": awkward(np.random.default_rng(0)),
        }
        cases = [
            {"source": s, "name": name} | r for s in names for name in names[s] for r in repeats
        ]
        runs = run_cases("clean", one_clean, cases)
        print(runs[runs.grave].explode("codes").groupby(["name", "codes"]).size().to_string())
        groups = runs.groupby("source", sort=False)
        table = pd.DataFrame({"grave": groups.grave.sum()})
    print(markdown(table.assign(runs=groups.size()).reset_index()))


if __name__ == "__main__":
    main()
