"""A cohort with a confounder, a contraindication, a harm and a negative control."""

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask

FLAGS = ["--treatment", "arm", "--outcome", "y"]
QUICK = {"method": "q-learning", "outer_folds": 2}


def clinic(rows=1500, seed=0):
    """Given x alone, B gains x + 1/4. `frail` confounds. B is never given if egfr < 30."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, 3)), columns=["x", "risk", "frail"])
    frame["egfr"] = random.uniform(10, 100, rows).round(1)
    treated = (random.random(rows) < expit(frame.frail)) & (frame.egfr >= 30)
    noise = random.normal(size=(3, rows))
    return frame.assign(
        arm=np.where(treated, "B", "A"),
        y=-2 * frame.frail + treated * (frame.x + 0.25 + 0.5 * frame.frail) + noise[0],
        harm=frame.frail + treated * expit(3 * frame.risk) + 0.5 * noise[1],
        control=frame.frail + noise[2],
    )


def treatable(rows=1500, seed=0):
    """Only patients who could have got either arm."""
    return clinic(rows, seed).query("egfr >= 30").reset_index(drop=True)


def train(frame, **options):
    """The harm and the control are no features, unless they get a role."""
    asked = str([options.get(each) for each in ("also", "limit", "negative_control")])
    frame = frame.drop(columns=[n for n in ("harm", "control") if n in frame and n not in asked])
    return itr_dask.train(frame, treatment="arm", outcome="y", **QUICK | options)
