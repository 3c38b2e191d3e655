"""The coverage of the intervals of --subgroups and of the quarters of baseline risk, and how often
their tests find a false difference.

python -m benchmarks.subgroups
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import TrainOptions
from itr_dask.tables import open_table
from itr_dask.workflows.train import train

ROWS, SITES, EFFECT = 1_500, 60, 0.3
DESIGNS = ["confounded", "clustered", "yes/no"]
COLUMNS = ["sex", "age", "region"]


def cohort(design, random):
    """The effect is the same in all groups. In `clustered`, it varies by site, the arms are given
    by site in part, and a region is a set of sites."""
    site, age = random.integers(SITES, size=ROWS), random.normal(60, 10, ROWS)
    region = np.searchsorted([10, 20, 40], site, side="right")
    sex, lab = random.random(ROWS) < 0.15, random.normal(size=ROWS)
    baseline = (age - 60) / 10 + 0.5 * sex + np.abs(lab)
    chance = expit(0.5 * lab + (age - 60) / 20) if design == "confounded" else 0.5
    arm = random.random(ROWS) < chance
    y = baseline + EFFECT * arm + random.normal(size=ROWS) * (1 + sex)
    if design == "clustered":
        arm = np.where(random.random(ROWS) < 0.5, arm, (random.random(SITES) < 0.5)[site])
        shift, effect = random.normal(0, [[0.5], [0.3]], (2, SITES))[:, site]
        y = baseline + shift + (EFFECT + effect) * arm + random.normal(size=ROWS)
    if design == "yes/no":
        y = random.random(ROWS) < expit(baseline - 4) * 0.8 + EFFECT / 10 * arm
    columns = {"sex": np.where(sex, "F", "M"), "age": age, "lab": lab, "region": region}
    return pd.DataFrame(columns | {"site": site, "arm": arm * 1, "y": y * 1})


def run(design, repeat):
    warnings.simplefilter("ignore")
    options = TrainOptions(
        treatment="arm",
        outcome="y",
        features=["sex", "age", "lab"],
        cluster="site" if design == "clustered" else None,
        propensity="estimate" if design == "confounded" else "0=0.5,1=0.5",
        subgroups=COLUMNS,
        method="q-learning",
        outer_folds=2,
    )
    frame = cohort(design, np.random.default_rng([DESIGNS.index(design), repeat]))
    summary = train(LocalRunner(), open_table(frame), options).summary
    truth = EFFECT / 10 if design == "yes/no" else EFFECT
    covered = {
        f"covered, by {name}": np.mean(
            [group.effects["1"].low <= truth <= group.effects["1"].high for group in each.groups]
        )
        for name, each in (summary.subgroups | {"risk": summary.by_risk}).items()
    }
    return covered | {
        "a false difference": min(each.p_value for each in summary.subgroups.values()) < 0.05,
        "one by risk": summary.by_risk.p_value < 0.05,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    cases = [{"design": d, "repeat": r} for r in range(given.repeats) for d in given.designs]
    runs = run_cases("subgroups", run, cases, given.processes).drop(columns="repeat")
    print(markdown(runs.groupby("design", sort=False).mean().round(3).reset_index()))


if __name__ == "__main__":
    record(main)
