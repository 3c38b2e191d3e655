"""A simulated study for each design that can be declared, with each patient's true means.

Arm 1 is better where x1 is high. Each study gives the rows as the design would record them, and the
patients that the estimates are about, with their mean outcome under each arm.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass
class Study:
    frame: pd.DataFrame
    options: dict
    patients: pd.DataFrame
    # Patients by arms.
    means: np.ndarray


def features(random, rows):
    return pd.DataFrame(random.uniform(-1.5, 1.5, (rows, 3))).add_prefix("x")


def draw(random, chance):
    return (random.random(len(chance)) < chance) * 1


def received(means, arm):
    return means[np.arange(len(arm)), arm]


def restricted_mean(scale, horizon):
    return scale * (1 - np.exp(-horizon / scale))


def strata(random, rows):
    """Twenty sites, whose ratios go with their outcomes. A site is no feature."""
    d, site = features(random, rows), random.integers(20, size=rows)
    ratio = np.array([0.25, 0.5, 0.75, 0.6])[site % 4]
    base = d.x0 + 4 * ratio + np.sin(site)
    means = np.column_stack([base, base + 0.2 + d.x1 + 0.3 * np.cos(site)])
    arm = draw(random, ratio)
    frame = d.assign(site=site, arm=arm, y=received(means, arm) + random.normal(size=rows))
    return Study(frame, {"strata": "site", "propensity": "randomized"}, d, means)


def lifetimes(d):
    return np.column_stack([6 * np.exp(0.4 * d.x0), 6 * np.exp(0.4 * d.x0 + 0.3 + 0.7 * d.x1)])


def entry(random, rows):
    """The treated and the frail enter later, and a quarter of all are seen from the start."""
    d = features(random, rows)
    arm, scales = draw(random, expit(0.5 * d.x0)), lifetimes(d)
    life = random.exponential(received(scales, arm))
    start = random.uniform(0, 3 + 2 * arm - d.x0) * (random.random(rows) < 0.75)
    end = start + random.uniform(4, 16, rows)
    frame = d.assign(arm=arm, entry=start, y=np.minimum(life, end), dead=(life <= end) * 1)
    options = {"event": "dead", "horizon": 10, "entry": "entry"}
    return Study(frame[life > start], options, d, restricted_mean(scales, 10))


def landmark(random, rows):
    """Treatment begins by time 2, for those who last so long, and works from then on."""
    d = features(random, rows)
    scales, began = lifetimes(d), random.uniform(0, 2, rows)
    chosen, untreated = draw(random, expit(0.5 * d.x0)), random.exponential(scales[:, 0])
    life = np.where(untreated > 2, 2 + random.exponential(received(scales, chosen)), untreated)
    end = random.uniform(5, 25, rows)
    arm = chosen * (began < life)
    frame = d.assign(arm=arm, began=np.where(arm, began, np.nan), y=np.minimum(life, end))
    options = {"event": "dead", "horizon": 10, "landmark": 2, "treated_at": "began"}
    alive = untreated > 2
    means = 2 + restricted_mean(scales[alive], 8)
    return Study(frame.assign(dead=(life <= end) * 1), options, d[alive], means)


def exposure(random, rows):
    """The treated and the frail leave sooner. Counts are overdispersed."""
    d = features(random, rows)
    arm = draw(random, expit(0.5 * d.x0))
    rates = 2 * np.exp(np.column_stack([0.4 * d.x0, 0.4 * d.x0 - 0.2 - 0.5 * d.x1]))
    years = 0.02 + np.minimum(random.exponential(np.exp(0.8 - 0.7 * arm - 0.3 * d.x0)), 2)
    count = random.poisson(received(rates, arm) * years * random.gamma(4, 0.25, rows))
    options = {"exposure": "years", "minimize": True}
    return Study(d.assign(arm=arm, years=years, y=count), options, d, rates)


def risks(d):
    return expit(-3.5 + np.column_stack([0.6 * d.x0, 0.6 * d.x0 + 0.3 + 0.9 * d.x1]))


def prevalence(random, rows):
    """Every case in a population of twelve times the rows, and 4% of the others."""
    d, grid = features(random, 12 * rows), features(np.random.default_rng(0), 400_000)
    arm = draw(random, expit(0.5 * d.x0))
    y = draw(random, received(risks(d), arm))
    treated = expit(0.5 * grid.x0)
    share = float(np.mean(treated * risks(grid)[:, 1] + (1 - treated) * risks(grid)[:, 0]))
    frame = d.assign(arm=arm, y=y)[(y == 1) | (random.random(len(d)) < 0.04)]
    return Study(frame, {"prevalence": share}, d, risks(d))


def instrument(random, rows, yes_or_no=False):
    """The offer depends on x0. The keen always take arm 1, and do better and gain less from it."""
    d, keen = features(random, rows), random.normal(size=rows)
    offer, level = draw(random, expit(0.6 * d.x0)), keen + 0.4 * d.x2
    arm = ((level > 1) | ((level > -0.7) & (offer == 1))) * 1
    base = d.x0 + keen
    means = np.column_stack([base, base + 0.3 + 1.2 * d.x1 - 0.3 * keen])
    means = expit(means) if yes_or_no else means
    mean = received(means, arm)
    y = draw(random, mean) if yes_or_no else mean + random.normal(size=rows)
    complies = ((level > -0.7) & (level <= 1)).to_numpy()
    frame = d.assign(offer=offer, arm=arm, y=y)
    return Study(frame, {"instrument": "offer"}, d[complies], means[complies])


def yes_no_instrument(random, rows):
    return instrument(random, rows, yes_or_no=True)


DESIGNS = {
    each.__name__: each
    for each in (strata, entry, landmark, exposure, prevalence, instrument, yes_no_instrument)
}
