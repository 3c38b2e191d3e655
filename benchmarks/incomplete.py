"""Coverage where outcomes are missing, and where a competing event can come first.

python -m benchmarks.incomplete
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases

ROWS, REPEATS, HORIZON = 2_000, 400, 2.0


def features_and_arm(random, rows, confounded):
    frame = pd.DataFrame(random.normal(size=(rows, 4))).add_prefix("x")
    chance = expit(0.6 * frame.x1) if confounded else 0.5
    return frame.assign(arm=(random.random(rows) < chance) * 1)


def missing_outcomes(random, rows, confounded):
    """The cohort, each row's outcome under each arm, and the options. A quarter is missing."""
    d = features_and_arm(random, rows, confounded)
    level = d.x0 + 0.5 * d.x1 + 0.3 * d.x0**2 + random.normal(size=rows)
    outcomes = np.column_stack([level, level + d.x0 - 0.1])
    seen = random.random(rows) < expit(1.5 - 0.3 * d.arm + 0.9 * d.x0)
    return d.assign(y=np.where(seen, outcomes[d.index, d.arm], np.nan)), outcomes, {}


def competing_risks(random, rows, confounded):
    """The features sway the event, the competing event and the censoring."""
    d = features_and_arm(random, rows, confounded)
    level = (0.4 + 0.5 * d.x0 + 0.3 * d.x1 + 0.8 * random.normal(size=rows)).to_numpy()
    event = np.exp(np.column_stack([level, level + 0.2 + 0.5 * d.x2]))
    rival = (random.exponential(size=rows) * np.exp(1.3 + 0.4 * d.x0)).to_numpy()[:, None] * [
        1,
        0.8,
    ]
    leaves = random.exponential(size=rows) * np.exp(1.6 + 0.5 * d.x0 - 0.4 * d.arm)
    times = np.column_stack([leaves, event[d.index, d.arm], rival[d.index, d.arm]])
    outcomes = np.where(event < rival, np.minimum(event, HORIZON), HORIZON)
    options = {"event": "status", "competing": 2, "horizon": HORIZON}
    return d.assign(y=times.min(axis=1), status=times.argmin(axis=1)), outcomes, options


KINDS = {kind.__name__: kind for kind in (missing_outcomes, competing_risks)}


def one_study(kind, repeat):
    warnings.filterwarnings("ignore", r"\[")
    confounded = repeat % 2
    frame, _, options = KINDS[kind](np.random.default_rng([1, repeat]), ROWS, confounded)
    options["propensity"] = "estimate" if confounded else "randomized"
    rule = itr_dask.train(frame, treatment="arm", outcome="y", method="q-learning", **options)
    new, outcomes, _ = KINDS[kind](np.random.default_rng(0), 400_000, confounded)
    summary, arms = rule.summary_, outcomes.mean(axis=0)
    # The saved rule stands in for the validation rules, which saw a fifth fewer rows.
    pairs = {
        "value": (summary["value"], outcomes[new.index, rule.predict(new)].mean()),
        "arm 0": (summary["arm_values"]["0"], arms[0]),
        "arm 1": (summary["arm_values"]["1"], arms[1]),
        "effect": (summary["effects"]["1"], arms[1] - arms[0]),
    }
    covered = {name: bool(i["low"] < truth < i["high"]) for name, (i, truth) in pairs.items()}
    return covered | {"trusted": summary["trusted"]}


def main():
    cases = [{"kind": kind, "repeat": repeat} for kind in KINDS for repeat in range(REPEATS)]
    runs = run_cases("incomplete", one_study, cases).drop(columns="repeat")
    print(markdown(runs.groupby("kind", sort=False).mean().map("{:.1%}".format).reset_index()))


if __name__ == "__main__":
    record(main)
