"""Do the intervals of `auto` hold under rough confounding, and under confounding by many levels?

python -m benchmarks.confounding

In every other run the effect is the same for all, so that `personalize` is wrong.
"""

import argparse
import zlib
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from benchmarks.rough import labelled, normal, uneven_levels
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.policy import ArmAdvice
from itr_dask.policy.schema import encode_features
from itr_dask.results import as_json
from itr_dask.search import validation
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

TRUTH_ROWS = 200_000


def thresholds(random, n):
    x = normal(random, n, 8)
    sick = ((np.abs(x[:, 1:4]) > 1).sum(axis=1) >= 2) & (x[:, 4] > 0)
    corner = (x[:, 5] > -0.3) & (x[:, 6] < 0.4)
    return pd.DataFrame(x), corner - 3 * sick + x[:, 7], expit(2 * sick + 0.7 * corner - 0.6)


def oblique(random, n):
    """A threshold on a sum, which neither boxes nor splines can follow exactly."""
    x = normal(random, n, 8)
    severe = x[:, 1] + x[:, 2] - x[:, 3] > 0.8
    return pd.DataFrame(x), 1.5 * severe + x[:, 7], np.where(severe, 0.75, 0.35)


def levels(random, n, power=0.0):
    pull, x = random.normal(size=2_000), normal(random, n, 4)
    clinic = uneven_levels(random, n, 2_000, power)
    return labelled(x, clinic=clinic), pull[clinic] + x[:, 1], expit(pull[clinic] + 0.3 * x[:, 1])


def uneven(random, n):
    return levels(random, n, power=1.0)


KINDS = {"thresholds": (thresholds, 3_000), "oblique": (oblique, 3_000)}
KINDS |= {"levels": (levels, 10_000), "uneven levels": (uneven, 10_000)}


# As "levels", but the clinic and not a number decides who benefits.
KINDS["effect by level"] = KINDS["levels"]


def draw(kind, repeat, rows=None):
    """A cohort with its true models, and further rows with which to find the truth."""
    (make, usual), varies = KINDS[kind], repeat % 2
    random, rows = np.random.default_rng([zlib.crc32(kind.encode()), repeat]), rows or usual
    x, baseline, chance = make(random, rows + TRUTH_ROWS)
    modifier = x.clinic.cat.codes % 2 - 0.5 if kind == "effect by level" else x[0]
    x, benefit = x.add_prefix("x"), 0.2 + 0.8 * varies * np.sign(modifier.to_numpy())
    arm = (random.random(len(x)) < chance).astype(int)
    frame = x.assign(arm=arm, y=baseline + arm * benefit + random.normal(size=len(x)))[:rows]
    return frame, x, baseline, benefit, chance


def covered_with_true_models(kind, repeat, rows=None):
    """On the same draw. This tells a run of bad luck from a fault of the fitted models."""
    frame, _, *models = draw(kind, repeat, rows)
    (baseline, benefit, chance), arm = (each[: len(frame)] for each in models), frame.arm
    noise = frame.y - baseline - arm * benefit
    scores = benefit + noise * (arm - chance) / (chance * (1 - chance))
    return abs(scores.mean() - 0.2) < 1.96 * scores.sem()


def one_study(kind, repeat, rows=None):
    frame, x, baseline, benefit, _ = draw(kind, repeat, rows)
    rows, varies = len(frame), repeat % 2
    options = TrainOptions(treatment="arm", outcome="y", outer_folds=2)
    # `value` speaks for the validation rules, which only this call sees.
    with patch.object(validation, "score_held_out", wraps=validation.score_held_out) as spy:
        rule = train(LocalRunner(), open_table(frame), options)
    summary, new = as_json(rule.summary), encode_features(rule.record.schema.features, x[rows:])
    added = np.mean(
        [benefit[rows:] * ArmAdvice.by(each.predict(new)).action for each in spy.call_args.args[1]]
    )
    result = {"trusted": summary["trusted"], "codes": [w["code"] for w in summary["warnings"]]}
    result["personalize"] = None if varies else summary["verdict"] == "personalize"
    best = summary["best_arm"]
    for name, found, truth in (
        ("gain", summary["gain_over"][best], added - int(best) * benefit[rows:].mean()),
        ("effect", summary["effects"]["1"], 0.2),
        ("value", summary["value"], baseline[rows:].mean() + added),
    ):
        result[name] = bool(found["low"] <= truth <= found["high"])
        result[f"{name}_bias_in_se"] = float((found["estimate"] - truth) / (found["se"] or np.inf))
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    parser.add_argument("--rows", type=int)
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    size = {"rows": given.rows} if given.rows else {}
    cases = [{"kind": k, "repeat": r} | size for r in range(given.repeats) for k in given.kinds]
    runs = run_cases("confounding", one_study, cases, given.processes)
    # Where the rule is one arm for all, the interval of its gain has no width.
    runs["gain"] = runs.gain.where(runs.repeat % 2 == 1)
    runs["true_models"] = [covered_with_true_models(**case) for case in cases]
    shown = [
        "effect",
        "true_models",
        "value",
        "gain",
        "effect_bias_in_se",
        "personalize",
        "trusted",
    ]
    table = runs[shown].astype(float).groupby(runs.kind, sort=False).mean()
    print(markdown(table.round(3).reset_index()))


if __name__ == "__main__":
    record(main)
