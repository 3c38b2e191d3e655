"""Simulated cohorts of many kinds, each with the true benefit of treatment known."""

import os
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.by_risk import BY_RISK
from benchmarks.nie_wager import SETUPS
from benchmarks.real_tables import ASIDE_TABLES, TUNED_TABLES, draw, shown
from benchmarks.rough import ROUGH, claims_by_hospital
from benchmarks.rough_aside import ASIDE

REAL_DATA = Path(os.environ.get("ITR_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
TEST_ROWS = 10_000
IHDP_IN_FILE = 2


@dataclass
class Case:
    train: pd.DataFrame  # features, arm and y
    test: pd.DataFrame  # features
    benefit: np.ndarray  # of arm 1, for the test rows
    randomized: bool
    # The true mean benefit in the training rows.
    effect: float
    # The oracle's scores, where the features tell only part of the benefit.
    knowable: np.ndarray | None = None

    def regret(self, recommended):
        """The share of the oracle's gain over random assignment that a rule loses."""
        best = (self.benefit if self.knowable is None else self.knowable) > 0
        gain, most = (self.benefit @ ((np.asarray(r) == 1) - 0.5) for r in (recommended, best))
        return float(1 - gain / most)


def normal(random, rows, features, correlation=0.0):
    lags = np.abs(np.subtract.outer(*[np.arange(features)] * 2))
    return random.normal(size=(rows, features)) @ np.linalg.cholesky(correlation**lags).T


def correlated(random, n):
    x = normal(random, n, 20, 0.7)
    return x, x[:, 0] + np.sin(2 * x[:, 4]), 0.8 * np.tanh(x[:, 1] - x[:, 7]) + 0.3 * x[:, 12], {}


def categorical(random, n):
    x = normal(random, n, 6)
    site, stage = random.integers(15, size=n), random.choice(4, n, p=[0.4, 0.3, 0.2, 0.1])
    frame = pd.DataFrame(x).assign(site=[f"s{i}" for i in site], stage=[f"t{i}" for i in stage])
    benefit = np.where(site % 3 == 0, 0.8, -0.4) + 0.6 * (stage >= 2) * (x[:, 0] > 0)
    return frame, 0.5 * stage + np.cos(site) + x[:, 1], benefit, {}


def missing(random, n):
    x = normal(random, n, 12, 0.3)
    gaps = random.random(x.shape) < 0.25
    benefit = np.where(gaps[:, 0], -0.7, x[:, 0]) + np.where(gaps[:, 3], 0.4, 0.5 * (x[:, 3] > 0))
    return np.where(gaps, np.nan, x), x[:, 1] + x[:, 2] ** 2 / 2, benefit, {}


def confounded(random, n):
    x = normal(random, n, 15, 0.2)
    chance = expit(x[:, 0] + 0.8 * (x[:, 1] > 0) - 0.5 * x[:, 2] * x[:, 3] - 0.4)
    baseline = 2 * x[:, 0] + 1.5 * (x[:, 1] > 0) + x[:, 2] * x[:, 3]
    return x, baseline, np.maximum(x[:, 4], -0.5) - 0.4 * np.abs(x[:, 0]), {"chance": chance}


def unequal(random, n):
    x = random.random((n, 10))
    baseline = 3 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 6 * (x[:, 2] - 0.5) ** 2 + x[:, 3]
    return x, baseline, 2 * (x[:, 0] + x[:, 4] - 1), {"chance": 0.1}


def interaction(random, n):
    x = normal(random, n, 10)
    return x, x[:, 5] + x[:, 6], 0.7 * np.sign(x[:, 0] * x[:, 1]) + 0.3 * x[:, 2] * x[:, 3], {}


def weak_modifiers(random, n):
    x = normal(random, n, 50)
    return x, x @ random.normal(0, 0.2, 50), x[:, :40] @ random.normal(0, 0.11, 40), {}


def heavy_tails(random, n):
    x = random.uniform(-1, 1, (n, 10))
    noise = random.standard_t(2, n)
    return x, 2 * x[:, 2], 1.5 * x[:, 0] + np.where(x[:, 1] > 0.3, 0.8, -0.4), {"noise": noise}


def skewed(random, n):
    """Where x2 > 0, treatment lowers the median and raises the mean."""
    x = random.uniform(-1, 1, (n, 8))
    windfall = (x[:, 1] > 0) * 12 * ((random.random(n) < 0.1) - 0.1)
    options = {"noise": random.normal(0, 0.7, n), "noise_if_treated": windfall}
    return x, x[:, 2], np.where(x[:, 1] > 0, 0.7, x[:, 0] - 0.3), options


def rare_binary(random, n):
    x = normal(random, n, 10)
    risk = -4.4 + 0.8 * x[:, 0] + 0.4 * x[:, 1]
    benefit = expit(risk + 0.7 * x[:, 2] - 0.6 * (x[:, 3] > 0.5)) - expit(risk)
    return x, expit(risk), benefit, {"binary": True}


def subgroup(random, n):
    x = random.random((n, 20))
    helped = (x[:, 0] > 0.4) & (x[:, 1] < 0.7) & (x[:, 2] > 0.3)
    return x, 2 * (x[:, 3] > 0.5) * x[:, 4], np.where(helped, 1.2, -0.5), {}


def waves(random, n):
    x = random.uniform(-2, 2, (n, 8))
    return x, np.exp(x[:, 2] / 2), np.sin(2 * (x[:, 0] + x[:, 1])), {}


def lab_values(random, n):
    x = np.exp(normal(random, n, 12, 0.4))
    options = {"chance": expit(np.log(x[:, 0])), "noise": random.normal(size=n) * x[:, 5] ** 0.4}
    return x, np.sqrt(x[:, 0] * x[:, 1]), np.tanh(np.log(x[:, 2] / x[:, 6])) * 0.8, options


def small(random, n):
    x = normal(random, n, 10)
    return x, x[:, 0] + x[:, 1], 0.8 * x[:, 0] - 0.8 * x[:, 4] + 0.2, {}


def no_heterogeneity(random, n):
    x = normal(random, n, 20)
    return x, x[:, 0] + np.abs(x[:, 1]), np.full(n, 0.15), {"chance": expit(x[:, 0] / 2)}


ROWS = {
    correlated: 3000,
    categorical: 3000,
    missing: 3000,
    confounded: 4000,
    unequal: 4000,
    interaction: 3000,
    weak_modifiers: 4000,
    heavy_tails: 3000,
    skewed: 5000,
    rare_binary: 20_000,
    subgroup: 3000,
    waves: 3000,
    lab_values: 3000,
    small: 200,
    no_heterogeneity: 3000,
}
GENERAL = [*(make.__name__ for make in ROWS), "acic_1", "acic_4"]
ROWS |= dict.fromkeys([*ROUGH, *ASIDE, claims_by_hospital], 20_000) | dict.fromkeys(SETUPS, 1_000)
ROWS |= dict.fromkeys(BY_RISK, 4_000)
SIMULATED = {make.__name__: make for make in ROWS}
SUITES = {
    "general": GENERAL,
    "tables": TUNED_TABLES,
    "tables-aside": ASIDE_TABLES,
    "tables-explained": [f"explained {name}" for name in TUNED_TABLES],
    "by-risk": [make.__name__ for make in BY_RISK],
    "ihdp": [f"ihdp {number}" for number in range(1, 9)],
    "nie-wager": [make.__name__ for make in SETUPS],
    "rough": [make.__name__ for make in ROUGH],
    "aside": [make.__name__ for make in ASIDE],
}


def make_case(name, repeat, rows=None):
    random = np.random.default_rng([zlib.crc32(name.encode()), repeat])
    if name.startswith("acic"):
        return acic(name[-1], random)
    if name.startswith("ihdp"):
        return ihdp(int(name.split()[1]) + 8 * repeat)
    if "/" in name:
        x, arm, y, benefit, rows = draw(name.removeprefix("explained "), random, " " in name)
        x = x.set_axis(range(x.shape[1]), axis=1).add_prefix("x")
        train = x.assign(arm=arm, y=y)[:rows]
        return Case(
            train, x[rows:], benefit[rows:], False, benefit[:rows].mean(), shown(x, benefit, rows)
        )
    rows = rows or ROWS[SIMULATED[name]]
    n = rows + max(TEST_ROWS, rows // 4)
    x, baseline, benefit, options = SIMULATED[name](random, n)
    chance = options.get("chance", 0.5)
    arm = (random.random(n) < chance).astype(int)
    mean = baseline + arm * benefit
    noise = options.get("noise", random.normal(size=n)) + arm * options.get("noise_if_treated", 0)
    y = (random.random(n) < mean).astype(int) if options.get("binary") else mean + noise
    frame = pd.DataFrame(x).add_prefix("x")
    train = frame.assign(arm=arm, y=y)[:rows]
    return Case(train, frame[rows:], benefit[rows:], np.isscalar(chance), benefit[:rows].mean())


def acic(instance, random):
    """ACIC 2016 (Dorie and others): real features, simulated outcomes. A quarter is for testing."""
    x = pd.read_csv(REAL_DATA / "acic2016" / "x.csv")
    truth = pd.read_csv(REAL_DATA / "acic2016" / f"zymu_{instance}.csv")
    held_out = random.random(len(x)) < 0.25
    train = x.assign(arm=truth.z, y=np.where(truth.z == 1, truth.y1, truth.y0))[~held_out]
    benefit = (truth.mu1 - truth.mu0).to_numpy()
    return Case(train, x[held_out], benefit[held_out], False, benefit[~held_out].mean())


def ihdp(number):
    """The file has the first realizations. The others are drawn from Hill's response surface B."""
    rows = pd.read_csv(REAL_DATA / "ihdp.csv").query(f"realization == {min(number, IHDP_IN_FILE)}")
    x = rows.filter(regex="^x")
    if number > IHDP_IN_FILE:
        random = np.random.default_rng(number)
        slopes = random.choice([0, 0.1, 0.2, 0.3, 0.4], x.shape[1], p=[0.6, 0.1, 0.1, 0.1, 0.1])
        mu0, mu1 = np.exp((x + 0.5) @ slopes), x @ slopes
        mu1 += 4 - (mu1 - mu0)[rows.arm == 1].mean()
        y = np.where(rows.arm == 1, mu1, mu0) + random.normal(size=len(x))
        rows = rows.assign(mu0=mu0, mu1=mu1, y=y, test=1 * (random.random(len(x)) < 0.1))
    train, test = x.assign(arm=rows.arm, y=rows.y)[rows.test == 0], rows.test == 1
    benefit = (rows.mu1 - rows.mu0).to_numpy()
    return Case(train, x[test], benefit[test], False, benefit[~test].mean())
