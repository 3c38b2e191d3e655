"""Cohorts with confounders that the rule may not use, with harms, and with poor overlap."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, softmax

HIDDEN = 12


def generator(*key):
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def drawn_arm(random, chances):
    return (random.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


@dataclass(frozen=True)
class Hiding:
    """Each function takes the rule's features v and the hidden columns w, as rows of columns."""

    features: int
    log_odds: Callable
    baseline: Callable
    effects: Callable
    binary: bool = False

    def hidden(self, random, v):
        """The first two go with a feature."""
        w = random.normal(size=(HIDDEN, v.shape[1]))
        w[:2] = 0.5 * v[:2] + 0.87 * w[:2]
        return w

    def means(self, v, w):
        means = self.baseline(v, w) + np.array([0 * v[0], *self.effects(v, w)])
        return expit(means) if self.binary else means

    def frame(self, v):
        return pd.DataFrame(v.T).add_prefix("v")

    def draw(self, random, rows):
        v = random.normal(size=(self.features, rows))
        w = self.hidden(random, v)
        arm = drawn_arm(random, softmax([0 * v[0], *self.log_odds(v, w)], axis=0).T)
        mean = self.means(v, w)[arm, np.arange(rows)]
        y = random.random(rows) < mean if self.binary else mean + random.normal(size=rows)
        return self.frame(v).join(pd.DataFrame(w.T).add_prefix("w")).assign(arm=arm, y=1.0 * y)

    @cached_property
    def truth(self):
        """New features, and the mean outcome under each arm given those alone."""
        random = generator("test")
        v = random.normal(size=(self.features, 20_000))
        return v, np.mean([self.means(v, self.hidden(random, v)) for _ in range(400)], axis=0)

    def kept_gain(self, rule):
        """The share that it has of what the best rule on the features gains over the best arm."""
        v, given_v = self.truth
        chosen = given_v[rule.predict(self.frame(v)).to_numpy(int), np.arange(v.shape[1])].mean()
        single = given_v.mean(axis=1).max()
        return float((chosen - single) / (given_v.max(axis=0).mean() - single))


# The method was chosen on these.
HIDING = {
    "linear": Hiding(
        2,
        lambda v, w: [1.2 * w[0] + w[1] - 0.5 * v[0]],
        lambda v, w: 2 * w[0] + 2 * w[1] + v[1],
        lambda v, w: [0.4 * v[0] - 0.6 * v[1] + 0.8 * w[0]],
    ),
    # Where both arms are likely, the effect is far below its mean.
    "tails gain": Hiding(
        3,
        lambda v, w: [1.8 * w[2] + 0.5 * w[0]],
        lambda v, w: 2 * w[2] + w[0] ** 2,
        lambda v, w: [0.5 * v[0] + 0.7 * (w[2] ** 2 - 1)],
    ),
    "box": Hiding(
        5,
        lambda v, w: [2.2 * (w[0] > 0.3) + 1.5 * (w[3] * w[4] > 0) - 1.6],
        lambda v, w: 3 * (w[0] > 0.3) + 2 * (w[3] * w[4] > 0) + v[4],
        lambda v, w: [1.2 * ((v[2] > 0) & (v[3] < 0.5)) - 0.8 + (w[0] > 0.3)],
    ),
    "yes/no": Hiding(
        3,
        lambda v, w: [w[0] + w[2] + 0.5 * v[2]],
        lambda v, w: w[0] + w[2] - 1,
        lambda v, w: [v[2] - 0.5 * v[0] + 0.7 * w[2]],
        binary=True,
    ),
    "three arms": Hiding(
        3,
        lambda v, w: [1.2 * w[0] + 0.5 * w[2], w[1] - w[2]],
        lambda v, w: 2 * w[0] + w[1] - w[2],
        lambda v, w: [0.6 * v[0] + 0.6 * (w[2] ** 2 - 1), 0.6 * v[2] + 0.8 * w[1]],
    ),
    "four arms": Hiding(
        4,
        lambda v, w: [w[0], w[1] - 0.5, w[2] - w[0] - 0.5],
        lambda v, w: 2 * w[0] + 2 * w[1] + w[2],
        lambda v, w: [0.5 * v[0] + w[0], np.abs(v[2]) - 0.8 + 0.5 * w[2], 0.7 * v[3] - 0.5 * w[1]],
    ),
}
# These were first run once it was settled.
HIDING_ASIDE = {
    "sign turns": Hiding(
        2,
        lambda v, w: [1.5 * w[2] * np.sign(v[0]) + w[3]],
        lambda v, w: 3 * w[3] + np.abs(w[2]),
        lambda v, w: [np.sin(1.5 * v[1]) + 1.2 * w[2] * v[0]],
    ),
    "rare arm": Hiding(
        4,
        lambda v, w: [w[0] + 0.8 * w[4] - 2],
        lambda v, w: 2 * w[0] + 2 * w[4] + v[2] * v[3],
        lambda v, w: [v[2] * v[3] + 0.8 * w[4]],
    ),
    "many weak": Hiding(
        5,
        lambda v, w: [0.45 * w.sum(axis=0)],
        lambda v, w: 0.7 * w.sum(axis=0),
        lambda v, w: [0.25 * v.sum(axis=0) + 0.2 * w[4:].sum(axis=0) - 0.2],
    ),
}


@dataclass(frozen=True)
class Harming:
    """Each function takes the features as rows of columns."""

    rows: int
    limit: float
    benefits: Callable
    # The harm's mean under the reference arm, and what each other arm adds.
    risk: Callable
    harms: Callable
    binary: bool = True
    confounding: float = 0.0

    def draw(self, random):
        x = random.normal(size=(8, self.rows))
        benefit, harm = self.effects(x)
        pulls = [self.confounding * arm * x[2] / (len(harm) - 1) for arm in range(len(harm))]
        arm, row = drawn_arm(random, softmax(pulls, axis=0).T), np.arange(self.rows)
        mean = self.risk(x) + harm[arm, row]
        noise = random.normal(size=(2, self.rows))
        # The two outcomes share some noise, so a rule that overfits one misjudges the other.
        shared = 0.8 * noise[1] - 0.6 * noise[0]
        found = ndtr(-shared) < mean if self.binary else mean + shared
        y = x[2] + x[3] ** 2 / 2 + benefit[arm, row] + noise[0]
        return pd.DataFrame(x.T).add_prefix("x").assign(arm=arm, y=y, harm=1.0 * found)

    def effects(self, x):
        return (np.array([0 * x[0], *each(x)]) for each in (self.benefits, self.harms))

    def judged(self, rule):
        """Its true harm, and its share of the most benefit that the limit permits."""
        x = generator("test").normal(size=(8, 50_000))
        (benefit, harm), row = self.effects(x), np.arange(x.shape[1])

        def means(arm):
            return benefit[arm, row].mean(), harm[arm, row].mean()

        price = brentq(lambda p: means((benefit - p * harm).argmax(0))[1] - self.limit, 0, 1e3)
        best = means((benefit - price * harm).argmax(0))[0]
        gained, harmed = means(rule.predict(pd.DataFrame(x.T).add_prefix("x")).to_numpy(int))
        return float(harmed), float(gained / best)


HARMING = {
    "bleeding": Harming(
        10_000,
        0.025,
        lambda x: [0.5 + 0.6 * x[0]],
        lambda x: 0.02 + 0.02 * expit(x[1]),
        lambda x: [0.16 * expit(2 * x[1])],
    ),
    "those who gain risk most": Harming(
        5_000,
        0.25,
        lambda x: [0.6 + 0.5 * x[0] + 0.5 * x[1]],
        lambda x: x[2],
        lambda x: [1.4 * expit(2 * x[0])],
        binary=False,
        confounding=0.8,
    ),
    "three arms": Harming(
        10_000,
        0.2,
        lambda x: [0.3 + 0.4 * x[0], 0.8 + 0.6 * x[1]],
        lambda x: x[2] / 2,
        lambda x: [0.2 + 0 * x[0], 0.5 + 0.8 * (x[4] > 0)],
        binary=False,
        confounding=0.6,
    ),
    "even harm": Harming(
        10_000,
        0.04,
        lambda x: [0.2 + 1.0 * ((x[0] > 0.3) & (x[1] > -0.5)) + 0.2 * x[5]],
        lambda x: 0.05 + 0 * x[0],
        lambda x: [0.12 + 0 * x[0]],
        confounding=0.5,
    ),
}
