"""Small cohorts whose treatment is a dose."""

import numpy as np
import pandas as pd

import itr_dask

ROLES = {"treatment": "mg", "outcome": "y", "dose": True}
FLAGS = ["--treatment", "mg", "--outcome", "y", "--dose"]


def best_dose(frame):
    return 50 + 25 * frame.x1


def peaked(frame, dose):
    return 2 * frame.x2 - ((dose - best_dose(frame)) / 20) ** 2


def confounded(frame, random):
    return np.clip(random.normal(50 + 12 * frame.x2, 22), 0.5, 110) + random.random(len(frame))


def dosed(rows=1500, seed=0, mean=peaked, assign=confounded, noise=0.5):
    """x2 raises both the dose and the outcome."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 3)), columns=["x1", "x2", "x3"])
    frame["mg"] = assign(frame, random)
    return frame.assign(y=mean(frame, frame.mg) + random.normal(0, noise, rows))


def fit(frame, **options):
    return itr_dask.train(frame, **ROLES | {"outer_folds": 2} | options)


def dose_error(rule):
    new = dosed(500, seed=99)
    return float(np.abs(rule.predict(new) - best_dose(new)).mean())
