"""Simulated courses of treatment, each with its best regime known.

A design is a function that fills a frame in the order of time. At each decision it calls `act`,
which gives the arms: those of the study, of the best regime, of a fixed sequence or of a rule.
The random numbers are the same whatever it gives.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

SIGNS = (-1, 1)


@dataclass(frozen=True)
class Design:
    simulate: Callable
    # As --then takes them. The first treatment is a1, and the outcome y.
    then: dict
    arms: list
    randomized: bool
    # For each later decision, the column that holds the reward of the one before, if any does.
    rewards: dict = field(default_factory=dict)
    # Blanks what the study did not see.
    lose: Callable | None = None

    @property
    def options(self):
        propensity = "randomized" if self.randomized else "estimate"
        return {"treatment": "a1", "outcome": "y", "then": self.then, "propensity": propensity}

    def run(self, choose, rows, seed):
        """`choose(stage, history, drawn, best)` gives arms. Beside the frame come the outcomes
        before any dropout."""
        random, frame = np.random.default_rng(seed), {}

        def act(stage, best, odds=None, faces=True):
            arms = np.array(self.arms[stage - 1])
            odds = np.ones((len(arms), rows)) if odds is None else np.array(odds)
            drawn = (odds.cumsum(axis=0) < random.random(rows) * odds.sum(axis=0)).sum(axis=0)
            given = np.broadcast_to(choose(stage, pd.DataFrame(frame), arms[drawn], best), rows)
            frame[f"a{stage}"] = given if faces is True else np.where(faces, given, np.nan)
            return np.array(given)

        outcome = self.simulate(random, rows, frame, act)
        return pd.DataFrame({"y": outcome} | frame), outcome

    def draw(self, rows, seed):
        frame = self.run(lambda stage, history, drawn, best: drawn, rows, seed)[0]
        return self.lose(np.random.default_rng([seed, 1]), frame) if self.lose else frame

    def value(self, choose, rows=50_000, seed=2**31):
        return float(self.run(choose, rows, seed)[1].mean())

    def best_value(self, **size):
        return self.value(lambda stage, history, drawn, best: best, **size)

    def fixed_values(self, **size):
        return {
            arms: self.value(lambda stage, *_, arms=arms: arms[stage - 1], **size)
            for arms in product(*self.arms)
        }


def following(rule):
    return lambda stage, history, *_: rule.predict(history, stage=stage).to_numpy()


def sign(condition):
    return np.where(condition, 1, -1)


def mean_size(centre):
    """E|N(centre, 1)|."""
    return 2 * norm.pdf(centre) + centre * (2 * norm.cdf(centre) - 1)


def normals(random, rows, frame, count):
    x = random.normal(size=(count, rows))
    frame |= {f"x{index + 1}": column for index, column in enumerate(x)}
    return x


def zhao_1(random, n, frame, act):
    """Zhao, Zeng, Laber and Kosorok (2015), their first scenario. The next two are theirs too."""
    x = normals(random, n, frame, 50)
    frame["r1"] = r1 = random.normal(0.5 * x[2] * act(1, sign(x[2] > 0)))
    q = x[0] ** 2 + x[1] ** 2
    effect = (q - 0.2) * (0.5 - q) + r1
    return r1 + random.normal(effect * act(2, sign(effect > 0)))


def zhao_2(random, n, frame, act):
    x = normals(random, n, frame, 50)

    def worth(a):
        mean, u, v = (1 + 1.5 * x[2]) * a, norm.cdf(1.25 * x[0] * a), norm.cdf(-1.75 * x[1] * a)
        chances = {1: u * (1 - v), -1: v * (1 - u), 0: u * v + (1 - u) * (1 - v)}
        return mean + sum(p * mean_size(0.5 + mean + (a + d) / 2) for d, p in chances.items())

    a1 = act(1, sign(worth(1) > worth(-1)))
    frame["r1"] = r1 = random.normal((1 + 1.5 * x[2]) * a1)
    frame["u"] = u = 1 * (random.normal(1.25 * x[0] * a1) > 0)
    frame["v"] = v = 1 * (random.normal(-1.75 * x[1] * a1) > 0)
    effect = 0.5 + r1 + 0.5 * (a1 + u - v)
    return r1 + random.normal(effect * act(2, sign(effect > 0)))


def zhao_3(random, n, frame, act):
    frame["l1"], frame["z1"], frame["z2"] = random.normal(45, 15, (3, n))
    y = random.normal(20, 1, n)
    for stage, (growth, edge, slope, level) in enumerate(
        [(None, 30, 0.6, 40), (1.5, 40, 0.8, 60), (0.5, 40, 1.4, 40)], start=1
    ):
        if growth:
            frame[f"l{stage}"] = random.normal(growth * frame[f"l{stage - 1}"], 10)
        right = sign((marker := frame[f"l{stage}"]) > edge)
        y -= np.abs(slope * marker - level) * (act(stage, right) != right)
    return y


def zhang(random, n, frame, act):
    """Zhang, Tsiatis, Laber and Davidian (2013). Only those on arm 0 face the second decision."""
    frame["l1"] = l1 = np.abs(random.normal(450, 150, n))
    a1 = act(1, 1 * (l1 < 250), [np.ones(n), np.exp(2 - 0.006 * l1)])
    frame["l2"] = l2 = np.abs(random.normal(1.25 * l1, 60))
    a2 = act(2, 1 * (l2 < 360), [np.ones(n), np.exp(0.8 - 0.004 * l2)], faces=a1 == 0)
    y = np.abs(random.normal(400 + 1.6 * l1, 60)) - np.abs(250 - l1) * (a1 != (l1 < 250))
    return y - np.abs(720 - 2 * l2) * (a1 == 0) * (a2 != (l2 < 360))


def polle(random, n, frame, act):
    """The two-stage example of the R package polle. The best first arm looks ahead."""
    frame["l1"] = l1 = random.normal(size=n)
    frame["c1"] = c1 = random.normal(l1)
    later = [(mean_size(0.5 * l1 + a) + 0.5 * l1 + a) / 2 for a in (0, 1)]
    a1 = act(1, 1 * (c1 + later[1] > later[0]), [np.ones(n), np.exp(c1)])
    frame["l2"] = l2 = random.normal(size=n)
    frame["r1"] = r1 = l1 + a1 * c1 + l2
    frame["c2"] = c2 = random.normal(0.5 * l1 + a1)
    return r1 + random.normal(c2 * act(2, 1 * (c2 > 0), [np.ones(n), np.exp(c2)]))


def tao(random, n, frame, act):
    """Tao, Wang and Almirall (2018): three arms, confounded."""
    x = normals(random, n, frame, 5)
    g1 = (x[0] > -1) * (1 * (x[1] > -0.5) + (x[1] > 0.5))
    a1 = act(1, g1, np.exp([0 * x[0], (x[3] + x[0]) / 2, (x[4] - x[0]) / 2]))
    r1 = random.normal(np.exp(1.5 + 0.3 * x[3] - np.abs(1.5 * x[0] - 2) * (a1 - g1) ** 2))
    frame["r1"], g2 = r1, (x[2] > -1) * (1 * (r1 > 0) + (r1 > 2))
    a2 = act(2, g2, np.exp([0 * r1, 0.2 * r1 - 0.5, 0.5 * x[1]]))
    return r1 + random.normal(np.exp(1.18 + 0.2 * x[1] - np.abs(1.5 * x[2] + 2) * (a2 - g2) ** 2))


def ties(random, n, frame, act, size=0.5):
    """After Chakraborty, Murphy and Strecher (2010). Three of the four sequences are the best."""
    frame["o1"] = o1 = sign(random.random(n) < 0.5)
    a1 = act(1, 1)
    frame["o2"] = sign(random.random(n) < expit((o1 + a1) / 2))
    a2 = act(2, 1)
    return random.normal(size * (a2 + a1 * a2 - a1))


def no_effect(random, n, frame, act):
    return ties(random, n, frame, act, size=0.0)


def tied_later(random, n, frame, act):
    """Personalizing pays at first, and the second decision makes no difference."""
    x = normals(random, n, frame, 3)
    a1 = act(1, sign(x[0] > 0))
    frame["o2"] = random.normal(a1 / 2)
    act(2, 1)
    return random.normal(0.6 * a1 * x[0])


# The next three are this project's own, and were written before the method was. Each outcome is a
# patient's best, less a regret for each decision, plus terms of mean zero (Murphy 2003).


def non_responders(random, n, frame, act):
    """A yes/no outcome. Non-responders alone choose again, among three arms. Some drop out."""
    x = normals(random, n, frame, 6)
    frame["subtype"] = subtype = random.choice(["anxious", "atypical", "melancholic"], n)
    first = 0.22 * np.tanh(1.5 * x[0]) + 0.1 * (subtype == "atypical") - 0.03
    a1 = act(1, 1 * (first > 0))
    frame["score"] = score = random.normal(expected := 0.5 * x[1] - 0.4 * a1 + 0.4)
    frame["nausea"] = nausea = 1 * (random.random(n) < 0.25 + 0.25 * a1)
    merits = np.array([0 * score, 0.22 * (1 - 2 * nausea), 0.25 * np.tanh(2 * (score - 1))])
    a2 = act(2, merits.argmax(axis=0), faces=score > -0.3)
    regret = np.abs(first) * (a1 != (first > 0))
    regret += (score > -0.3) * (merits.max(axis=0) - merits[a2, np.arange(n)])
    chance = 0.83 + 0.05 * np.tanh(x[2]) - 0.06 * np.tanh(score - expected) - regret
    y = 1.0 * (random.random(n) < chance)
    frame["y"] = np.where(random.random(n) < expit(-2.2 + 0.7 * score), np.nan, y)
    return y


def four_visits(random, n, frame, act):
    """Confounded at each of four visits. Treatment pays above a level that rises with its use."""
    x = normals(random, n, frame, 8)
    frame["m1"] = marker = random.normal(0.5 * x[0])
    y, used = random.normal(x[1] + np.sin(2 * x[2]) - 0.7 * marker), 0
    for stage in range(1, 5):
        benefit = np.clip(marker - 0.3 * used + 0.5 * x[3] * (stage % 2), -1.5, 1.5)
        arm = act(stage, 1 * (benefit > 0), [np.ones(n), np.exp(0.6 * marker + 0.3 * x[1])])
        y, used = y - np.abs(benefit) * (arm != (benefit > 0)), used + arm
        if stage < 4:
            frame[f"m{stage + 1}"] = marker = (
                0.7 * marker - 0.5 * arm + (surprise := random.normal(0.2, 0.7, n))
            )
            y -= 0.6 * (surprise - 0.2)
    return y


def rough_and_noisy(random, n, frame, act):
    """Unsuited to smooth models: a checkerboard, a ring, heavy tails, gaps and unequal arms."""
    x = normals(random, n, frame, 20)
    first = 0.9 * np.sign(x[0] * x[1])
    a1 = act(1, 1 * (first > 0), [np.full(n, 0.7), np.full(n, 0.3)])
    marker = np.exp(surprise := random.normal(0, 0.6, n)) * (1 + a1)
    frame["marker"] = np.where(is_gap := random.random(n) < 0.15, np.nan, marker)
    second = np.where(is_gap, -0.5, np.where((marker > 1) & (marker < 2.2), 1.2, -0.8))
    a2 = act(2, 1 * (second > 0))
    regret = np.abs(first) * (a1 != (first > 0)) + np.abs(second) * (a2 != (second > 0))
    return x[2] * (x[3] > 0) + surprise + random.standard_t(3, n) - regret


def leaving_at_every_step(random, frame):
    """For polle's design. A third leave: before the second visit, during it, or after it."""
    steps = {
        "l2": -2.2 + 0.5 * frame.c1 * frame.a1,
        "a2": -2.2 + 0.7 * frame.l2,
        "y": -2.2 + 0.6 * frame.c2 * frame.a2,
    }
    columns = [*frame.columns[1:], "y"]
    for first, log_odds in steps.items():
        blank = columns[columns.index(first) :]
        frame[blank] = frame[blank].mask(pd.Series(random.random(len(frame))) < expit(log_odds))
    return frame


PUBLIC = {
    "zhao-1": Design(zhao_1, {"a2": ["r1"]}, [SIGNS] * 2, True, {"a2": "r1"}),
    "zhao-2": Design(zhao_2, {"a2": ["r1", "u", "v"]}, [SIGNS] * 2, True, {"a2": "r1"}),
    "zhao-3": Design(zhao_3, {"a2": ["l2"], "a3": ["l3"]}, [SIGNS] * 3, True),
    "zhang": Design(zhang, {"a2": ["l2"]}, [(0, 1)] * 2, False),
    "polle": Design(polle, {"a2": ["l2", "r1", "c2"]}, [(0, 1)] * 2, False, {"a2": "r1"}),
    "tao": Design(tao, {"a2": ["r1"]}, [(0, 1, 2)] * 2, False, {"a2": "r1"}),
    "ties": Design(ties, {"a2": ["o2"]}, [SIGNS] * 2, True),
}
OWN = {
    "non-responders": Design(
        non_responders, {"a2": ["score", "nausea"]}, [(0, 1), (0, 1, 2)], True
    ),
    "four-visits": Design(
        four_visits, {f"a{k}": [f"m{k}"] for k in (2, 3, 4)}, [(0, 1)] * 4, False
    ),
    "rough-and-noisy": Design(rough_and_noisy, {"a2": ["marker"]}, [(0, 1)] * 2, True),
}
DESIGNS = PUBLIC | OWN
DESIGNS["no-effect"] = replace(PUBLIC["ties"], simulate=no_effect)
DESIGNS["tied-later"] = replace(PUBLIC["ties"], simulate=tied_later)
DESIGNS["polle-dropout"] = replace(PUBLIC["polle"], lose=leaving_at_every_step)
