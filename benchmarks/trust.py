"""How often is a flawed cohort answered wrongly and trusted, and a clean one distrusted?

python -m benchmarks.trust flawed
python -m benchmarks.trust flawed --aside
python -m benchmarks.trust clean
"""

import argparse
import re
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask
from benchmarks import flawed, flawed_designs, suite
from benchmarks.advice import followed
from benchmarks.flawed import TRIAL, base, draw_arm, pick
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.experiments.scenarios import Simulation

KINDS = flawed.KINDS | flawed_designs.KINDS
# So many times is the advice followed.
ATTEMPTS = 3


def summary_of(frame, method, **options):
    warnings.filterwarnings("ignore", r"\[")
    roles = {"treatment": "arm", "outcome": "y", "method": method, "outer_folds": 3}
    return itr_dask.train(frame, **roles | options).summary_


def grave_codes(summary):
    return [each["code"] for each in summary["warnings"] if each["severity"] == "grave"]


def answer(case, method):
    """Whether it is right, wrong or stopped, and why it was stopped."""
    try:
        summary = summary_of(case.frame, method, **case.options)
    except itr_dask.InputError as error:
        return "stopped", ("", re.sub(r"`(\w+)`", r"--\1", str(error)), [])
    if not summary["trusted"]:
        first = summary["warnings"][0]
        return "stopped", (first["code"], first["message"], first["columns"])
    if case.hint and any(case.hint in each["message"] for each in summary["warnings"]):
        return "cautioned", None
    effect = summary["effects"]["1"]
    is_off = abs(effect["estimate"] - case.effect) > 3 * effect["se"]
    return "wrong" if is_off or summary["verdict"] == "personalize" else "right", None


def one_flawed(kind, repeat, aside, method):
    case = KINDS[kind](np.random.default_rng([zlib.crc32(kind.encode()), repeat, aside]), aside)
    first, cause = answer(case, method)
    last, causes = first, []
    while cause and len(causes) < ATTEMPTS:
        causes.append(cause[0] or cause[1])
        if not (case := followed(case, *cause)):
            break
        last, cause = answer(case, method)
    return {
        "stopped": first == "stopped",
        "cautioned": first == "cautioned",
        "silently wrong": first == "wrong",
        "right after the advice": first == "stopped" and last == "right",
        "wrong after it": first == "stopped" and last == "wrong",
        "causes": causes,
    }


def awkward(random):
    """Nothing is wrong with these, but each resembles a flaw."""
    d, noise, effect = base(random)
    rows, y = len(d), d.x0 + effect * d.arm + noise
    site, chance = random.integers(rows // 25, size=rows), expit(1.2 * d.x0)
    arm = draw_arm(random, chance)
    confounded = d.assign(arm=arm, y=d.x0 + effect * arm + noise)
    price, day = random.integers(5, 60, rows) - 0.01, np.sort(random.integers(900, size=rows))
    life, end = random.exponential(np.exp(2 + 0.3 * y)), random.uniform(5, 20, rows)
    timed = d.assign(y=np.minimum(life, end), dead=(life <= end) * 1)
    relapse = np.minimum(timed.y, random.exponential(8, rows))
    survival = TRIAL | {"event": "dead", "horizon": 10}
    return {
        "a price list": (d.assign(y=(price * np.where(d.arm, 0.85, 1)).round(2)), TRIAL),
        "sorted by arm": (d.assign(y=y).sort_values(["sex", "arm"]), TRIAL),
        "sorted by outcome": (d.assign(y=y + d.arm).sort_values("y"), TRIAL),
        "a trend over time": (
            d.assign(y=y + day / 300, site=site, enrolled=flawed_designs.dates(day)),
            TRIAL | {"exclude": "enrolled,site"},
        ),
        "later times and dates": (
            timed.assign(
                pfs=relapse,
                start=flawed_designs.dates(day),
                seen=flawed_designs.dates(day + 30 * timed.y),
            ),
            survival | {"exclude": "pfs,start,seen"},
        ),
        "a waning benefit": (
            timed.assign(y=timed.y * np.where(d.arm & (timed.y < 2), 1.4, 1)),
            survival,
        ),
        "costs and a flag": (d.assign(y=np.exp(noise + (d.x1 > 0)), smoker=d.x1 > 0), {}),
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
    parser.add_argument("--kinds", nargs="+", default=list(KINDS))
    given = parser.parse_args()
    repeats = [{"repeat": repeat} for repeat in range(given.repeats)]
    if given.study == "flawed":
        settings = {"aside": given.aside, "method": given.method}
        cases = [{"kind": kind} | repeat | settings for kind in given.kinds for repeat in repeats]
        groups = run_cases("flawed", one_flawed, cases).groupby("kind", sort=False)
        table = groups.sum(numeric_only=True).drop(columns=["repeat", "aside"])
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
    record(main)
