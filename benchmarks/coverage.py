"""Do the 95% intervals cover the truth, and how often is the verdict wrongly 'personalize'?

python -m benchmarks.coverage --method direct-2 --no-tune
python -m benchmarks.coverage --method auto --rows 2000000 --rough wave --independent --repeats 4
"""

import argparse
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.engine.runner import LocalRunner
from itr_dask.experiments.scenarios import common_effect, true_propensity
from itr_dask.options import TrainOptions
from itr_dask.policy import ArmAdvice
from itr_dask.results import as_json
from itr_dask.search import validation
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

FEATURES = 10
CLUSTER_SIZE = 20
TRUTH_ROWS = 20_000
# The benefit of treatment, and its mean over the population.
EFFECTS = {
    "varies": (lambda x: 1.3 * (x[:, 1] - 2 * x[:, 0] ** 2 + 0.8), 1.3 * (0.8 - 2 / 3)),
    "one arm best": (lambda x: 0.3 + 0.25 * x[:, 1], 0.3),
    "arms equal": (lambda x: 0 * x[:, 0], 0.0),
}
# Confounders of mean zero that the smooth model cannot follow.
ROUGHNESS = {
    None: lambda x: 0.0,
    "wave": lambda x: (x[:, 3] > 0.3) * (x[:, 4] > -0.2) - 0.35 * 0.6 + 0.5 * np.sin(9 * x[:, 5]),
    "seasons": lambda x: 0.5 * np.sin(16 * x[:, 6]),
    "bump": lambda x: 1.5 * (np.exp(-((x[:, 7] / 0.12) ** 2)) - 0.06 * np.sqrt(np.pi)),
    "sawtooth": lambda x: (2.5 * x[:, 8]) % 1 - 0.5,
}


def baseline(x, rough):
    """Not linear, and not linear in the same feature as the propensity."""
    return common_effect(x) + x[:, 0] ** 2 + x[:, 1] * x[:, 2] + ROUGHNESS[rough](x)


def propensity(x, rough):
    chance = true_propensity(1.0, x)
    return special.expit(special.logit(chance) + 0.8 * ROUGHNESS[rough](x)) if rough else chance


MEAN_BASELINE = 1 + 1 / 3


def draw(random, rows, effect, clustered, rough):
    x = random.uniform(-1, 1, (rows, FEATURES)).astype(np.float32)
    site, noise, luck = (
        np.arange(rows) // CLUSTER_SIZE,
        random.normal(size=rows),
        random.random(rows),
    )
    if clustered:
        # A site shares a confounder, part of the noise, and for half its rows the draw of the arm.
        sites = site.max() + 1
        x[:, 2] = random.uniform(-1, 1, sites)[site]
        noise = 0.85 * noise + 0.5 * random.normal(size=sites)[site]
        luck = np.where(random.random(rows) < 0.5, random.random(sites)[site], luck)
    arm = (luck < propensity(x, rough)).astype(int)
    outcome = baseline(x, rough) + EFFECTS[effect][0](x) * arm + noise
    frame = pd.DataFrame(x).add_prefix("x").assign(arm=arm, y=outcome)
    return frame.assign(site=site) if clustered else frame


def generator(rows, effect, clustered, repeat):
    return np.random.default_rng([repeat, rows, list(EFFECTS).index(effect), clustered])


def oracle(rows, effect, clustered, repeat, rough):
    """Given the true propensities and outcomes: whether the effect is covered, and its error."""
    frame = draw(generator(rows, effect, clustered, repeat), rows, effect, clustered, rough)
    x, arm, (benefit, mean_benefit) = frame.to_numpy()[:, :FEATURES], frame.arm, EFFECTS[effect]
    chance, noise = propensity(x, rough), frame.y - baseline(x, rough) - arm * benefit(x)
    scores = benefit(x) + noise * (arm / chance - (1 - arm) / (1 - chance))
    units = scores.groupby(frame.site).mean() if clustered else scores
    return stats.ttest_1samp(units, mean_benefit).pvalue > 0.05, scores.mean() - mean_benefit


def one_study(method, tune, rows, effect, clustered, repeat, rough=None):
    random = generator(rows, effect, clustered, repeat)
    frame = draw(random, rows, effect, clustered, rough)
    cluster = "site" if clustered else None
    options = TrainOptions(treatment="arm", outcome="y", method=method, tune=tune, cluster=cluster)
    # `value` speaks for the validation rules, which only this call sees.
    with patch.object(validation, "score_held_out", wraps=validation.score_held_out) as spy:
        summary = as_json(train(LocalRunner(), open_table(frame), options).summary)
    rules = spy.call_args.args[1]
    x = random.uniform(-1, 1, (max(TRUTH_ROWS, rows), FEATURES)).astype(np.float32)
    benefit, mean_benefit = EFFECTS[effect][0](x.astype(float)), EFFECTS[effect][1]
    treated = np.mean([ArmAdvice.by(rule.predict(x)).action for rule in rules], axis=0)
    added = np.mean(benefit * treated)
    truths = {"value": MEAN_BASELINE + added, "effect": mean_benefit}
    # On the same rows, or their sampling error would outweigh a gain near zero.
    truths["gain"] = np.mean(benefit * (treated - (summary["best_arm"] == "1")))
    intervals = {
        "value": summary["value"],
        "effect": summary["effects"]["1"],
        "gain": summary["gain"],
    }
    result = {"personalize": summary["verdict"] == "personalize"}
    result["gain_below_zero"] = summary["gain"]["high"] < 0
    for name, interval in intervals.items():
        result[f"{name}_covered"] = bool(interval["low"] <= truths[name] <= interval["high"])
        result[f"{name}_error"] = float(interval["estimate"] - truths[name])
        result[f"{name}_se"] = interval["se"]
    return result | {"warnings": [warning["code"] for warning in summary["warnings"]]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="direct-2")
    parser.add_argument("--no-tune", dest="tune", action="store_false")
    parser.add_argument("--rows", type=int, default=2_000)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--effects", nargs="+", default=list(EFFECTS), choices=EFFECTS)
    parser.add_argument("--rough", choices=list(filter(None, ROUGHNESS)), help="add a confounder")
    parser.add_argument("--independent", action="store_true", help="leave out clustered cohorts")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    cases = [
        {"method": given.method, "tune": given.tune, "rows": given.rows}
        | {"effect": effect, "clustered": clustered, "repeat": repeat}
        | ({"rough": given.rough} if given.rough else {})
        for repeat in range(given.repeats)
        for effect in given.effects
        for clustered in ([False] if given.independent else [False, True])
    ]
    runs = run_cases("coverage", one_study, cases, given.processes)
    draws = runs[["rows", "effect", "clustered", "repeat"]].itertuples(index=False)
    covered, errors = zip(*(oracle(*each, given.rough) for each in draws), strict=True)
    runs["oracle_effect_covered"] = covered
    # Chance cancels in this difference, so that even a few runs show a bias from the fitted models.
    runs["shift_in_se"] = (runs.effect_error - np.array(errors)) / runs.effect_se
    shares = [
        "value_covered",
        "effect_covered",
        "oracle_effect_covered",
        "gain_covered",
        "gain_below_zero",
        "personalize",
    ]
    groups = runs.groupby(["clustered", "effect"], sort=False)
    table = groups[shares].mean().map("{:.1%}".format)
    table[["value_bias", "effect_bias"]] = groups[["value_error", "effect_error"]].mean().round(3)
    table[["shift_in_se", "its_sd"]] = groups.shift_in_se.agg(["mean", "std"]).round(2)
    print(markdown(table.sort_index(level=0, sort_remaining=False).reset_index()))


if __name__ == "__main__":
    record(main)
