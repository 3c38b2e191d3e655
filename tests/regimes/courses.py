"""Small courses of treatment with a known best regime."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import itr_dask

THEN = {"a2": ["marker", "responded"]}


def course(rows=1500, seed=0, confounded=False, first=None, second=None, noise=0.5):
    """B costs 0.5 - x at once, and raises the marker, on which the gain from "add" depends. So a
    greedy first rule is wrong. A third respond, and face no second decision. `first` and `second`
    give the arms for a history, in place of chance."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": random.uniform(-2, 2, rows), "z": random.normal(size=rows)})
    draws = random.random((2, rows))
    frame["a1"] = np.where(draws[0] < expit(confounded * frame.z), "B", "A")
    frame["a1"] = np.broadcast_to(first(frame[["x", "z"]]), rows) if first else frame.a1
    on_b = frame.a1 == "B"
    frame["marker"] = np.where(on_b, 2.25, -1.5) + random.uniform(-2, 2, rows)
    frame["responded"] = 1 * (random.random(rows) < 1 / 3)
    chance = expit(confounded * 0.5 * (frame.marker - 0.5))
    arms = np.where(draws[1] < chance, "add", "keep")
    arms = np.broadcast_to(second(frame.copy()), rows) if second else arms
    frame["a2"] = pd.Series(arms).where(frame.responded == 0)
    benefits = on_b * (frame.x - 0.5) + (frame.a2 == "add") * frame.marker
    frame["y"] = frame.z + benefits + random.normal(0, noise, rows)
    return frame


def true_value(first, second):
    return course(100_000, 99, first=first, second=second).y.mean()


def value_of(rule, **options):
    with warnings.catch_warnings(action="ignore"):
        return true_value(
            lambda history: rule.predict(history, **options).to_numpy(),
            lambda history: rule.predict(history, stage=2, **options).to_numpy(),
        )


def sequence_values():
    return {
        f"{a} then {b}": true_value(lambda _, a=a: a, lambda _, b=b: b)
        for a in "AB"
        for b in ("add", "keep")
    }


def fit(data, **options):
    """Validated, with the quickest method."""
    plain = {"treatment": "a1", "outcome": "y", "then": THEN, "propensity": "randomized"}
    plain |= {"method": "q-learning", "outer_folds": 3}
    with warnings.catch_warnings(action="ignore"):
        return itr_dask.train(data, **plain | options)


def errors(intervals, truths):
    """In standard errors."""
    return np.array(
        [abs(intervals[k]["estimate"] - truths[k]) / (intervals[k]["se"] + 1e-9) for k in truths]
    )


FLAGS = ["--treatment=a1", "--outcome=y", "--then=a2=marker,responded", "--propensity=randomized"]
QUICK_FLAGS = [*FLAGS, "--method", "q-learning", "--outer-folds", "3"]


def both_randomized_again():
    """The best of the trial's eight embedded regimes is B, and then taper or switch: 1.6."""
    random, rows = np.random.default_rng(0), 2000
    data = pd.DataFrame({"x": random.normal(size=rows), "a1": random.choice(["A", "B"], rows)})
    data["r"] = 1 * (random.random(rows) < np.where(data.a1 == "A", 0.2, 0.6))
    menus = [random.choice(each, rows) for each in (["maintain", "taper"], ["switch", "augment"])]
    data["a2"] = np.where(data.r, *menus)
    data["y"] = data.r + data.a2.isin(["taper", "switch"]) + random.normal(size=rows)
    bans = {"maintain": "r == 0", "taper": "r == 0", "switch": "r == 1", "augment": "r == 1"}
    return data.assign(id=range(rows)), {"then": {"a2": ["r"]}, "forbid": bans, "id": "id"}
