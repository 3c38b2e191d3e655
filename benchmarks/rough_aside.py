"""Rough cohorts of other mechanisms, written before `auto` was tuned and not run until after."""

import numpy as np
from scipy.special import expit

from benchmarks.rough import (
    binary,
    claims_features,
    labelled,
    normal,
    sparse_effects,
    uneven_levels,
)


def comorbidity_score(random, n):
    """The effect turns on a count of codes, and is additive in risk, not in log-odds."""
    points = random.integers(1, 4, 14)
    x, age, code, count, lab = claims_features(random, n, 44, 7, 7)
    score = code[:, :14] @ points + 2 * (age > 1)
    risk = 0.15 + 0.5 * expit(0.4 * score + 0.3 * np.log1p(count[:, 0]) - 2.5)
    benefit = np.where(score >= 4, 0.08, -0.05) - 0.06 * (lab[:, 1] > 1.5)
    chance = expit(0.9 * (score >= 3) - 0.5 * np.isnan(lab[:, 0]) - 0.3)
    return x, risk, benefit, {"binary": True, "chance": chance}


def rare_harm(random, n):
    """A rare outcome. Pairs of codes interact, and a ratio of two labs changes the effect."""
    on_risk = sparse_effects(random, 30, 0.4, 0.6)
    x, age, code, count, lab = claims_features(random, n, 30, 4, 4)
    pairs = code[:, 0] * code[:, 4] + code[:, 1] * code[:, 2]
    risk = -3.2 + code @ on_risk + 0.9 * pairs + 0.35 * np.abs(age)
    change = 1.1 * (lab[:, 0] / lab[:, 1] > 1.1) + 0.9 * pairs - 0.5 + 0.6 * x[:, 1] * (age < 0)
    return x, *binary(risk, change, expit(pairs + 0.2 * np.minimum(count[:, 0], 5) - 0.8))


def chequerboard(random, n):
    x = random.random((n, 15), np.float32)
    squares = (np.floor(3 * x[:, 0]) + np.floor(4 * x[:, 1])) % 2
    steps = np.floor(5 * x[:, 2]) * (x[:, 3] > 0.4)
    benefit = 0.8 * (squares - 0.5) * np.where(x[:, 4] > 0.3, 1, 0.3)
    return x, 0.5 * steps + x[:, 5], benefit, {"chance": expit(0.4 * steps - 0.5)}


def oblique(random, n):
    """Thresholds on sums and products, which no split on one feature follows."""
    x = normal(random, n, 20)
    severe = x[:, 0] + x[:, 1] - x[:, 2] > 0.8
    benefit = 0.7 * (x[:, 3] + 0.7 * x[:, 4] > 0.3) * (x[:, 5] > -0.8) - 0.3
    benefit += 0.4 * (x[:, 6] * x[:, 7] > 0.5)
    return x, 1.5 * severe + x[:, 8], benefit, {"chance": np.where(severe, 0.75, 0.35)}


def criteria(random, n):
    """Three of five criteria, on correlated and skewed features with gaps."""
    x = np.exp(0.5 * (normal(random, n, 25) + 0.6 * normal(random, n, 1)))
    met = (x[:, :5] > [1.2, 0.9, 1.5, 1.1, 1.3]).sum(axis=1)
    baseline = np.log(x[:, 5]) - 0.8 * (met >= 2) + (x[:, 6] > 2)
    x[:, 3:12][random.random((n, 9)) < 0.1] = np.nan
    return x, baseline, np.where(met >= 3, 0.5, -0.25), {"chance": expit(0.4 * met - 0.8)}


def surgeons(random, n):
    """A level's effect depends on the patient, and its patients differ from the others'."""
    skill, mix = random.standard_t(4, 600), random.normal(size=600)
    x, surgeon = normal(random, n, 10), uneven_levels(random, n, 600, power=0.4)
    x[:, 0] += 0.7 * mix[surgeon]
    benefit = 0.5 * skill[surgeon] * (x[:, 0] > -0.3) + 0.25 * x[:, 1]
    chance = expit(0.4 * np.clip(skill[surgeon], -3, 3) + 0.5 * mix[surgeon])
    return labelled(x, surgeon=surgeon), x[:, 0] - mix[surgeon], benefit, {"chance": chance}


def postcodes(random, n):
    """Very many levels that only confound, beside a few regions that change the effect."""
    deprivation, response = random.gamma(2, 0.5, 15_000) - 1, random.normal(size=60)
    x, postcode = normal(random, n, 8), uneven_levels(random, n, 15_000, power=0.9)
    region = postcode % 60
    risk = -0.8 + 0.6 * deprivation[postcode] + 0.5 * x[:, 0] * (x[:, 1] > 0)
    change = 0.4 * response[region] + 0.7 * (np.abs(x[:, 2]) < 0.6) - 0.3
    chance = expit(0.3 * x[:, 0] - 0.6 * deprivation[postcode])
    return labelled(x, postcode=postcode, region=region), *binary(risk, change, chance)


ASIDE = [comorbidity_score, rare_harm, chequerboard, oblique, criteria, surgeons, postcodes]
