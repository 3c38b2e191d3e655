"""Cohorts in which the benefit follows the baseline risk. Each function is as in `suite`."""

import numpy as np
from scipy.special import expit

from benchmarks.rough import claims_features, normal, sparse_effects


def risk_score(random, n, features):
    slopes, x = random.normal(size=features), normal(random, n, features)
    return x, x @ slopes / np.linalg.norm(slopes)


def relative_risk(random, n):
    """Treatment prevents a third of the events, and harms 8% of patients."""
    x, score = risk_score(random, n, 15)
    risk = expit(1.2 * score - 1.3)
    return x, 1 - risk, risk / 3 - 0.08 * (1 - risk), {"binary": True}


def severity(random, n):
    x, score = risk_score(random, n, 30)
    return x, -1.5 * score, 0.3 * score + 0.05, {"chance": expit(0.7 * score)}


def comorbidity(random, n):
    on_risk = np.abs(sparse_effects(random, 40, 0.6, 0.6))
    x, age, code, _, _ = claims_features(random, n, 40, 4, 4)
    risk = expit(-2 + 0.5 * age + code @ on_risk)
    return x, 1 - risk, 0.4 * risk - 0.1 * (1 - risk), {"binary": True, "chance": 0.2 + 0.6 * risk}


def middle_risk(random, n):
    """The mildest cases need no treatment, and the worst are beyond it."""
    x, score = risk_score(random, n, 12)
    return x, -2 * score + x[:, 0] * x[:, 1] / 2, 0.8 * np.exp(-(score**2)) - 0.45, {}


BY_RISK = [relative_risk, severity, comorbidity, middle_risk]
