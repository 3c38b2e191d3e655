"""Small studies of each design, and the textbook estimates for them."""

import numpy as np
import pandas as pd
from scipy.special import expit

TRIAL = {"propensity": "randomized"}
TIMED = {"event": "dead", "horizon": 10}
DAY_ZERO = pd.Timestamp("2020-01-01")


def start(rows, seed=0):
    """The features say nothing of the outcome, so adjusting for them changes little."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, 2)), columns=["x", "w"])
    return random, frame.assign(arm=random.integers(2, size=rows))


def draw(random, chance):
    return (random.random(len(chance)) < chance) * 1


def as_dates(days):
    return DAY_ZERO + pd.to_timedelta(days, "D")


def stratified(rows=1200, seed=0):
    random, d = start(rows, seed)
    site = random.integers(24, size=rows)
    ratio = np.array([0.25, 0.75, 0.5, 0.75, 0.25])[site * 7 % 5]
    arm = draw(random, ratio)
    return d.assign(site=site, arm=arm, y=3 * ratio + 0.4 * arm + random.normal(size=rows))


def entering_late(rows=2500, seed=0):
    random, d = start(rows, seed)
    life, entry = random.exponential(5 + 4 * d.arm), random.uniform(-1, 5, rows).clip(0)
    end = entry + random.uniform(4, 14, rows)
    d = d.assign(joined=entry, y=np.minimum(life, end), dead=(life <= end) * 1)
    return d[life > entry].reset_index(drop=True)


def waiting(rows=1200, seed=0):
    """The treatment does nothing, but one must last until it begins."""
    random, d = start(rows, seed)
    life, end, wait = (
        random.exponential(8, rows),
        random.uniform(6, 20, rows),
        random.uniform(0.3, 4, rows),
    )
    y = np.minimum(life, end)
    arm = d.arm * (wait < y)
    return d.assign(arm=arm, op=np.where(arm, wait, np.nan), y=y, dead=(life <= end) * 1)


def counted(rows=1200, seed=0):
    random, d = start(rows, seed)
    years = random.uniform(0.05, 3 - 1.5 * d.arm)
    return d.assign(years=years, y=random.poisson((2 + 0.5 * d.arm) * years))


def cases_and_controls(rows=20_000, seed=0):
    """The risks are 0.02 and 0.04."""
    random, d = start(rows, seed)
    d["y"] = draw(random, 0.02 + 0.02 * d.arm)
    return d[(d.y == 1) | (random.random(rows) < 0.04)].reset_index(drop=True)


def encouraged(rows=1500, seed=0, sway=3.0, modifier=0.0):
    """The keen take the arm and do better anyway. Its effect is 0.5 + modifier · x."""
    random, d = start(rows, seed)
    keen = random.normal(size=rows)
    taken = draw(random, expit(sway * (d.arm - 0.5) + keen))
    y = keen + (0.5 + modifier * d.x) * taken + 0.5 * random.normal(size=rows)
    return d.assign(assigned=d.arm, arm=taken, y=y)


def restricted_mean(rows, horizon, entry=0.0):
    """By Kaplan and Meier, with a row at risk from its entry on."""
    times = np.unique(rows.y[(rows.dead == 1) & (rows.y < horizon)])
    at_risk = ((np.asarray(entry)[..., None] < times) & (rows.y.to_numpy()[:, None] >= times)).sum(
        0
    )
    return np.diff([0, *times, horizon]) @ np.cumprod([1, *(1 - 1 / at_risk)])
