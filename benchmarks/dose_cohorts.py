"""Cohorts whose treatment is a dose, each with its true dose-response."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit


@dataclass(frozen=True)
class DoseCase:
    # From the features and the doses to the mean outcome; from the features to the doses given.
    mean: Callable
    assign: Callable
    features: int = 10
    noise: float = 1.0
    binary: bool = False

    def draw(self, rows, seed):
        random = np.random.default_rng([rows, seed])
        x = random.uniform(-1, 1, (self.features, rows))
        dose = self.assign(x, random)
        mean = self.mean(x, dose)
        y = random.random(rows) < mean if self.binary else mean + random.normal(0, self.noise, rows)
        return pd.DataFrame({f"x{i + 1}": each for i, each in enumerate(x)}).assign(
            dose=dose, y=y * 1
        )

    def value(self, frame, doses):
        return float(np.mean(self.mean(frame.filter(regex="^x").to_numpy().T, doses)))

    def correction(self, frame):
        """What to add to a mean outcome on these rows, for their chance draw of baselines."""
        return self._true_level - self._level(frame.filter(regex="^x").to_numpy().T)

    @cached_property
    def _true_level(self):
        return self._level(2 * stats.qmc.Sobol(self.features, seed=0).random_base2(17).T - 1)

    def _level(self, x):
        """The mean outcome under each patient's best of a few doses."""
        doses = np.quantile(self.draw(1_000, 0).dose, np.linspace(0.05, 0.95, 19))
        return np.max([self.mean(x, np.full(x.shape[1], dose)) for dose in doses], axis=0).mean()

    def best_values(self, frame):
        """Of the best single dose and of the best rule, among the middle 98% of the doses."""
        x = frame.filter(regex="^x").to_numpy().T
        doses = np.unique(np.quantile(frame.dose, np.linspace(0.01, 0.99, 300), method="nearest"))
        means = np.array([self.mean(x, np.full(len(frame), dose)) for dose in doses])
        return float(means.mean(axis=1).max()), float(means.max(axis=0).mean())


def uniform(x, random):
    return random.uniform(0, 2, x.shape[1])


def around(centre, sd=0.5):
    """Normal, and cut off at 0 and 2."""

    def assign(x, random):
        mean = centre(x)
        return stats.truncnorm.rvs(-mean / sd, (2 - mean) / sd, mean, sd, random_state=random)

    return assign


def beta(x, random):
    mean = expit(0.7 * x[0] - 0.5 * x[2] + 0.4 * (x[3] > 0.3))
    return 2 * random.beta(3.5 * mean, 3.5 * (1 - mean))


def skewed(x, random):
    return 20 * np.exp(0.4 * x[0] + 0.3 * x[2] + random.normal(0, 0.7, x.shape[1]))


def often_zero(x, random):
    return beta(x, random) * (random.random(x.shape[1]) < expit(0.5 + x[1] + 0.5 * x[0]))


def stepped(x, random):
    return np.round(2 * SICKER(x, random)) / 2


SICKER = around(lambda x: 1 + 0.4 * x[0] - 0.25 * x[2], 0.6)


def baseline(x):
    return 2 * x[0] + np.sin(3 * x[2]) + x[3] * x[4] + (x[5] > 0.4)


def chen_best(x):
    return 0.6 * (np.abs(x[0]) > 0.5) + x[3] ** 2 + 0.5 * np.log(np.abs(x[6]) + 1)


def chen_one(x, a):
    return 8 + 4 * x[0] - 2 * x[1] - 2 * x[2] - 25 * (1 + x[0] / 2 + x[1] / 2 - a) ** 2


def chen_two(x, a):
    level = 8 + 4 * np.cos(2 * np.pi * x[1]) - 2 * x[3] - 8 * x[4] ** 3
    return level - 15 * np.abs(chen_best(x) - a)


def with_baseline(effect, assign, **options):
    return DoseCase(lambda x, a: baseline(x) + effect(x, a), assign, **options)


def bump(offset, width):
    return np.exp(-0.5 * (offset / width) ** 2)


# Chen, Zeng and Kosorok (2016).
CHEN = {
    "chen 1": DoseCase(chen_one, uniform, 30),
    "chen 2": DoseCase(chen_two, uniform),
    "chen 4": DoseCase(chen_two, around(chen_best)),
}
# The method was developed on these.
TUNED = {
    "peak": with_baseline(lambda x, a: 3 * bump(a - 1 - 0.4 * x[1] - 0.25 * x[0], 0.35), SICKER),
    "plateau": with_baseline(lambda x, a: 5 * np.minimum(a, 1 + 0.6 * x[1]) - 2 * a, beta),
    "threshold": with_baseline(lambda x, a: 3 * (a > 0.9 + 0.5 * x[1]) - 1.5 * a, SICKER),
    "emax": with_baseline(lambda x, a: (6 + 5 * x[1]) * a / (a + 20) - 0.04 * a, skewed),
    "two groups": with_baseline(lambda x, a: -2 * (a - 0.4 - 1.2 * (x[1] > 0)) ** 2, beta),
    "zeros": with_baseline(
        lambda x, a: (a > 0) * (0.5 + 1.5 * x[6] - 3 * (a - 1 - 0.5 * x[1]) ** 2), often_zero
    ),
    "steps": with_baseline(lambda x, a: -2 * np.abs(a - 1 - 0.8 * x[1] * x[6]), stepped),
    "yes/no": DoseCase(
        lambda x, a: expit(baseline(x) / 2 - 3 * (a - 1 - 0.6 * x[1]) ** 2), SICKER, binary=True
    ),
    "widths": with_baseline(
        lambda x, a: (3 + x[7]) * bump(a - 1 - 0.5 * np.sin(2.5 * x[1]), 0.4 + 0.2 * x[6]), beta
    ),
    "log peak": with_baseline(
        lambda x, a: -2 * (np.log(a / 20) - 0.6 * x[1] + 0.4 * x[6] * x[7]) ** 2, skewed
    ),
    "hill": with_baseline(
        lambda x, a: 5 * a**4 / (a**4 + (0.7 + 0.35 * x[1] + 0.2 * x[0]) ** 4) - 1.2 * a**2, SICKER
    ),
    "toxicity": with_baseline(
        lambda x, a: 2 * a - 8 * np.maximum(a - 1.1 + 0.6 * (x[1] > 0.3) - 0.3 * x[6], 0), beta
    ),
    "window": with_baseline(
        lambda x, a: 2.5 * (np.abs(a - 1 - 0.4 * x[1] + 0.2 * x[2]) < 0.3), SICKER
    ),
    "responders": with_baseline(
        lambda x, a: 4 * ((x[1] > -0.2) & (x[6] < 0.5)) * (a > 0.8) - 1.2 * a, often_zero
    ),
    "tree": with_baseline(
        lambda x, a: (
            -3 * np.abs(a - np.where(x[1] > 0, 0.5 + (x[6] > 0.3), 1.4 - 0.7 * (x[7] > -0.4)))
        ),
        SICKER,
    ),
    "two peaks": with_baseline(
        lambda x, a: (2 + 2 * x[1]) * bump(a - 0.5, 0.2) + (2 - 2 * x[6]) * bump(a - 1.5, 0.2), beta
    ),
    "two thresholds": with_baseline(
        lambda x, a: 2 * (a > 0.7 + 0.4 * x[6]) - 3 * (a > 1.4 + 0.3 * x[1]) - a, beta
    ),
}
# The method was not changed for any of these.
ASIDE = {
    "slanted peak": with_baseline(
        lambda x, a: 6 * (u := a / np.exp(0.5 * x[1] - 0.3 * x[7] - 0.3)) * np.exp(-u), beta
    ),
    "ridge": with_baseline(
        lambda x, a: -3 * (a - 1 - 0.5 * np.tanh(2 * (x[1] + x[6] - x[0]))) ** 2, SICKER
    ),
    "ceiling": with_baseline(
        lambda x, a: np.minimum(4 * a, 4 + 2 * x[6] + x[1] * x[2]) - 1.5 * a, SICKER
    ),
    "saturation": with_baseline(
        lambda x, a: (5 + 4 * x[6]) * (1 - np.exp(-a / 15)) - 0.08 * a, skewed
    ),
    "stairs": with_baseline(
        lambda x, a: 3 * expit(12 * (a - 0.5 - 0.5 * (x[6] > 0) - 0.4 * (x[1] > 0.5))) - 1.8 * a,
        often_zero,
    ),
}
# One dose is best for all.
NULL = {
    "no effect": with_baseline(lambda x, a: 0 * a, SICKER),
    "same peak": with_baseline(lambda x, a: -(2 + x[1]) * (a - 1.2) ** 2, beta),
    "same kink": with_baseline(lambda x, a: -5 * np.abs(a - 0.9), SICKER),
    # A smoother moves each patient's peak toward the gentler side.
    "lopsided": with_baseline(
        lambda x, a: -np.abs(a - 1) * np.where((a > 1) == (x[1] > 0), 8, 0.5), SICKER
    ),
    # Some patients have support for higher doses than others.
    "more is better": with_baseline(lambda x, a: 2 * a, around(lambda x: 1 + 0.5 * x[0], 0.35)),
}
CASES = CHEN | TUNED | ASIDE | NULL
