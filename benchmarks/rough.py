"""Rough cohorts, all confounded: claims data, thresholds, and categories with many levels.

Each function gives the features, the baseline, the benefit and options, as in `suite`. Anything
that must not change with the number of rows, such as a hospital's effect, is drawn first.
"""

import numpy as np
import pandas as pd
from scipy.special import expit


def claims_features(random, n, codes, counts, labs):
    """Age, sex, rare 0/1 codes, skewed counts and half-missing labs, all tied to one frailty."""
    prevalence = np.geomspace(0.25, 0.002, codes)
    frailty = random.normal(size=n)
    x = np.empty((n, 2 + codes + counts + labs), np.float32, order="F")
    x[:, 0], x[:, 1] = np.round(62 + 6 * frailty + random.normal(0, 11, n)), random.random(n) < 0.5
    code, count, lab = np.split(x[:, 2:], [codes, codes + counts], axis=1)
    burden = np.exp(0.6 * frailty - 0.18)
    for j in range(codes):
        code[:, j] = random.random(n) < prevalence[j] * burden
    for j in range(counts):
        count[:, j] = random.poisson(burden * random.gamma(0.7, 1 + j % 5, n))
    for j in range(labs):
        value = np.exp(0.15 * frailty + random.normal(0, 0.45, n))
        lab[:, j] = np.where(random.random(n) < expit(0.5 * frailty), value, np.nan)
    return x, (x[:, 0] - 62) / 12, code, count, lab


def sparse_effects(random, size, share, sd):
    return random.normal(0, sd, size) * (random.random(size) < share)


def binary(log_odds, change, chance):
    risk = expit(log_odds)
    return risk, expit(log_odds + change) - risk, {"binary": True, "chance": chance}


def labelled(x, **codes):
    columns = {
        name: pd.Categorical.from_codes(code, [f"{name[0]}{k}" for k in range(code.max() + 1)])
        for name, code in codes.items()
    }
    return pd.DataFrame(x).assign(**columns)


def uneven_levels(random, n, levels, power=0.7):
    shares = np.arange(5, levels + 5) ** -power
    return random.choice(levels, n, p=shares / shares.sum())


def normal(random, n, features):
    return random.standard_normal((n, features), np.float32)


def claims(random, n):
    on_risk, on_arm = sparse_effects(random, 160, 0.3, 0.5), sparse_effects(random, 160, 0.2, 0.4)
    x, age, code, count, lab = claims_features(random, n, 160, 20, 18)
    sick = (lab[:, 0] > 1.4) + 0.8 * (count[:, 0] >= 3) + 0.7 * code[:, 0] * code[:, 3]
    risk = -2.2 + 0.4 * age + code @ on_risk + 0.3 * np.log1p(count[:, 1]) + 0.7 * sick
    chance = expit(-0.6 + 0.3 * age + code @ (on_arm + 0.4 * on_risk) + 0.6 * sick)
    change = -0.35 + 0.8 * code[:, 1] + 0.9 * (lab[:, 1] > 1.2) - 0.7 * code[:, 12]
    change += 0.7 * (count[:, 2] >= 4) * (age > 0) + 0.9 * code[:, 40]
    return x, *binary(risk, change, chance)


def claims_by_hospital(random, n):
    """As wide as `claims`, with more labs, a large category and a small one. It is only timed."""
    on_risk, (quality, response) = (
        sparse_effects(random, 140, 0.4, 0.4),
        random.normal(size=(2, 800)),
    )
    x, age, code, count, lab = claims_features(random, n, 140, 16, 40)
    hospital, region = uneven_levels(random, n, 800), random.integers(12, size=n)
    sick = (lab[:, 0] > 1.3) * (age > 0) + 0.5 * np.isnan(lab[:, 2]) + 0.3 * quality[hospital]
    risk = -2 + 0.3 * age + code @ on_risk + 0.2 * np.sqrt(count[:, 0]) + 0.8 * sick
    change = 0.25 * response[hospital] + 0.5 * (region < 4) + 0.7 * code[:, 2] - 0.3
    change += 0.6 * (lab[:, 3] < 0.8) * (count[:, 1] > 0)
    chance = expit(-0.5 + 0.5 * code @ on_risk + 0.7 * sick + 0.05 * region)
    return labelled(x, hospital=hospital, region=region), *binary(risk, change, chance)


def claims_many_modifiers(random, n):
    on_risk, on_change = sparse_effects(random, 40, 0.5, 0.5), sparse_effects(random, 40, 0.5, 0.6)
    x, age, code, count, lab = claims_features(random, n, 40, 4, 4)
    untested = np.isnan(lab[:, 0])
    risk = -1.3 + 0.3 * age + code @ on_risk - 0.5 * untested + 0.4 * (count[:, 0] > 0)
    chance = expit(0.5 * code @ on_risk - 0.7 * untested + 0.3 * np.sqrt(count[:, 1]))
    change = code @ on_change + 0.4 * untested - 0.25 * np.log1p(count[:, 3])
    return x, *binary(risk, change, chance)


def claims_costs(random, n):
    on_cost = np.abs(sparse_effects(random, 28, 0.5, 0.6))
    x, age, code, count, lab = claims_features(random, n, 28, 5, 5)
    cost = 1 + code @ on_cost + 0.2 * np.minimum(count[:, 0], 8) + 0.8 * (lab[:, 0] > 1.5)
    chance = expit(-1 + 0.5 * np.minimum(cost, 5) - 0.6 * (age > 1))
    benefit = 0.9 * np.maximum(code[:, 2], code[:, 5]) * (age < 0.8) - 0.3
    benefit += 0.5 * (lab[:, 2] < 0.8) + 0.06 * np.minimum(count[:, 4], 10)
    noise = cost * (random.gamma(2, 0.5, n) - 1)
    return x, cost, benefit, {"chance": chance, "noise": noise}


def three_way(random, n):
    """No feature, and no pair, says much about the effect."""
    x = normal(random, n, 50)
    corner = (x[:, 3] > 0.2) & (x[:, 4] < 0.6) & (x[:, 5] > -0.5)
    baseline = 1.5 * corner + np.abs(x[:, 6]) + 0.8 * (x[:, 0] > 0.7) + np.sin(3 * x[:, 7])
    benefit = 0.4 * np.sign((x[:, 0] - 0.1) * (x[:, 1] + 0.2) * (x[:, 2] - 0.15))
    return x, baseline, benefit, {"chance": expit(1.4 * corner - 0.5 * (np.abs(x[:, 6]) > 1) - 0.2)}


def corners(random, n):
    x = random.random((n, 20), np.float32)
    first = (x[:, 0] > 0.35) & (x[:, 1] < 0.6) & (x[:, 2] > 0.25)
    second = (x[:, 3] > 0.55) & (np.abs(x[:, 4] - 0.5) < 0.3) & (x[:, 0] < 0.8)
    frail = (x[:, 5:8] > 0.7).sum(axis=1) >= 2
    benefit = 0.7 * first + 0.5 * second - 0.3 + 0.2 * (x[:, 8] - 0.5)
    return x, x[:, 9] - 2 * frail + first, benefit, {"chance": np.where(frail, 0.8, 0.4)}


def deep_tree(random, n):
    def grown(depth):
        if not depth:
            return random.normal()
        return random.integers(10), random.normal(0, 0.5), grown(depth - 1), grown(depth - 1)

    def value(node):
        if np.isscalar(node):
            return node
        return np.where(x[:, node[0]] < node[1], value(node[2]), value(node[3]))

    trees = grown(5), grown(4)
    x = normal(random, n, 20)
    baseline, benefit = value(trees[0]), 0.5 * value(trees[1])
    return x, baseline + x[:, 10], benefit - benefit.mean(), {"chance": expit(0.7 * baseline)}


def hospitals(random, n):
    quality, response = random.normal(size=(2, 2_000))
    x, hospital = normal(random, n, 10), uneven_levels(random, n, 2_000)
    benefit = 0.5 * response[hospital] + 0.4 * x[:, 0] + 0.4 * (x[:, 1] > 0.5) - 0.1
    chance = expit(0.8 * quality[hospital] + 0.4 * x[:, 2])
    return labelled(x, hospital=hospital), quality[hospital] + x[:, 2], benefit, {"chance": chance}


def prescribers(random, n):
    """Prescribers within clinics, and postcodes across them. Only the clinics change the effect."""
    clinic_of = random.integers(300, size=5_000)
    habit, wealth, kind = random.normal(size=5_000), random.normal(size=3_000), random.random(300)
    x, prescriber = normal(random, n, 8), uneven_levels(random, n, 5_000)
    postcode, clinic = uneven_levels(random, n, 3_000), clinic_of[prescriber]
    baseline = 0.5 * habit[prescriber] + 0.6 * wealth[postcode] + kind[clinic] + x[:, 0] ** 2 / 2
    chance = expit(0.7 * habit[prescriber] + 0.4 * wealth[postcode])
    benefit = np.where(kind[clinic] > 0.7, 0.6, -0.25) + 0.3 * x[:, 1]
    frame = labelled(x, prescriber=prescriber, postcode=postcode, clinic=clinic)
    return frame, baseline, benefit, {"chance": chance}


def diagnoses(random, n):
    severity, response = random.normal(size=800), sparse_effects(random, 800, 0.25, 1.2)
    x, diagnosis = normal(random, n, 10), uneven_levels(random, n, 800, power=1.1)
    risk = -1 + 0.7 * severity[diagnosis] + 0.5 * x[:, 0] + 0.6 * (x[:, 1] > 1)
    change = response[diagnosis] + 0.5 * (x[:, 2] > 0) - 0.3
    chance = expit(0.6 * severity[diagnosis] + 0.5 * (x[:, 1] > 1))
    return labelled(x, diagnosis=diagnosis), *binary(risk, change, chance)


ROUGH = [
    claims,
    claims_many_modifiers,
    claims_costs,
    three_way,
    corners,
    deep_tree,
    hospitals,
    prescribers,
    diagnoses,
]
