"""Cohorts with one ordinary flaw each, in many variations, and with a known effect.

No patient gains from personalizing in any of them. With `aside`, a kind draws other mechanisms,
which are kept out of sight while the checks are tuned.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import expit

TRIAL = {"propensity": "randomized"}


@dataclass
class Flawed:
    frame: pd.DataFrame
    effect: float
    options: dict = field(default_factory=dict)
    # Where the data can only hint at the flaw: words of the caution that tells the user of it.
    hint: str | None = None


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def base(random, rows=None):
    """Features of several kinds, a fair coin for the arm, noise, and an effect."""
    rows = rows or pick(random, 500, 1000, 2000, 4000)
    frame = pd.DataFrame(random.normal(size=(rows, pick(random, 3, 6, 12)))).add_prefix("x")
    frame = frame.assign(age=random.integers(20, 90, rows), sex=random.choice(["f", "m"], rows))
    frame["arm"] = random.integers(2, size=rows)
    return frame, random.normal(size=rows), pick(random, -0.3, 0.2, 0.4)


def draw_arm(random, chance):
    return (random.random(len(chance)) < chance) * 1


def outcome_in_parts(random, aside):
    d, noise, effect = base(random)
    y = 5 + 0.5 * d.x0 + effect * d.arm + 0.7 * noise
    a, b = random.uniform(2, 20, len(d)), random.normal(10, 3, len(d))
    if aside:
        parts = pick(
            random,
            {"height": a, "mass": y * a**2},
            {"before": a, "after": a * (1 + y / 100)},
            {"q1": a, "q2": b, "q3": y - a - b},
            {"price": a, "fee": b, "units": (y - b / 5) / a},
            {"hits": a * y / (20 - y), "misses": a},
        )
    else:
        parts = pick(
            random,
            {"minutes": a, "correct": a * y},
            {"baseline": b, "final": b + y},
            {"baseline": b.round(1), "final": (b + y).round(1)},
            {"cost": a, "share": y / a},
        )
    return Flawed(d.assign(**parts, y=y), effect, TRIAL)


def repeated_patients(random, aside):
    d, noise, _ = base(random, pick(random, 100, 200, 600))
    d, copies = d.assign(y=d.x0 + noise), pick(random, 3, 5, 10)
    x = d.filter(regex="^x")
    if aside:
        keys = [{}, {"enrollee": [f"E-{i * 7}" for i in d.index]}, {"case": d.index * 13 + 5}]
        style = pick(random, "yes/no imputations", "jitter", "uneven visits")
    else:
        keys = [{}, {"patient_id": d.index}, {"subject": [f"S{i}" for i in d.index]}]
        style = pick(random, "imputations", "visits")
    d, gaps = d.assign(**pick(random, *keys)), random.random(x.shape) < pick(random, 0.1, 0.3)
    parts = []
    for copy in range(copies):
        part, fresh = d.copy(), random.normal(size=x.shape)
        if "imputations" in style:
            part[x.columns] = x.mask(gaps, fresh)
            part["y"] = (part.y > 0) * 1 if "yes/no" in style else part.y
        else:
            part[x.columns] = x + 0.15 * fresh if style == "jitter" else x.assign(x2=fresh[:, 0])
            part["y"] += 0.5 * random.normal(size=len(d))
        parts.append(part[d.index % copies >= copy] if style == "uneven visits" else part)
    return Flawed(pd.concat(parts).sample(frac=1, random_state=0), 0.0, pick(random, TRIAL, {}))


def id_that_confounds(random, aside):
    d, noise, effect = base(random)
    late = np.sort(random.random(len(d)))
    order = np.arange(len(d))
    if aside:
        column = pick(
            random,
            {"ticket": [f"T{i:06}" for i in order]},
            {"record_id": 10_000 + 3 * order},
            {"stamp": (1.7e12 + late * 3e10).astype(int)},
        )
        shape = pick(random, np.sin(np.pi * late), 1.0 * (late > 0.4))
    else:
        seconds = np.cumsum(random.integers(1, 5000, len(d)))
        column = pick(random, {"signup": 1_700_000_000 + seconds}, {"id": order}, {"n": order + 1})
        shape = late
    d = d.assign(**column, arm=draw_arm(random, 0.2 + 0.6 * shape))
    d["y"] = d.x0 + 3 * shape + effect * d.arm + noise
    return Flawed(pick(random, d, d.sample(frac=1, random_state=0)), effect)


def wrong_propensities(random, aside):
    d, noise, effect = base(random)
    hidden = pick(random, random.normal(size=len(d)), random.choice([-1.0, 1.0], len(d)))
    chance = expit(pick(random, 0.7, 1.3) * hidden + pick(random, 0, -0.8))
    d["arm"] = draw_arm(random, chance)
    d["y"] = hidden + d.x0 + effect * d.arm + noise
    received = np.where(d.arm, chance, 1 - chance)
    if aside:
        columns, call = pick(
            random,
            ({"p": received}, "1=column:p"),
            ({"p": 1 - received}, "column:p"),
            ({"p": random.permutation(chance)}, "1=column:p"),
            ({"p": chance**2}, "1=column:p"),
        )
    else:
        columns, call = pick(
            random,
            ({"ps": chance}, "column:ps"),
            ({"ps": 1 - chance}, "column:ps"),
            ({"a": chance, "b": 1 - chance}, "0=column:a,1=column:b"),
        )
    return Flawed(d.assign(**columns), effect, {"propensity": call})


def no_overlap(random, aside):
    d, noise, effect = base(random)
    if aside:
        d["ward"] = random.choice(list("abcdef"), len(d))
        index = pick(
            random,
            d.ward.isin(["a", "b"]) * 1.5,
            d.x0.abs() - 0.5,
            d[["x0", "x1"]].min(axis=1) + 0.7,
        )
        chance = np.where(index > 0.6, pick(random, 0, 1), 0.4)
    else:
        index = pick(random, (d.x0 + d.x1 + d.x2) / 3**0.5, d.x0, (d.age - 55) / 20)
        edge = pick(random, 0.6, 1.0)
        chance = np.select([index > edge, index < -edge], [1, pick(random, 0, 0.5)], 0.5)
    d["arm"] = draw_arm(random, chance)
    d["y"] = -1.5 * index.clip(lower=0) ** 2 - index + effect * d.arm + noise
    return Flawed(d, effect)


def lost_to_follow_up(random, aside):
    d, noise, effect = base(random)
    if aside:
        odds = pick(
            random, 2 - 2.5 * d.arm * (d.x0 > 0), 2 - d.arm * d.x0**2 / 2, 1 - (d.age - 55) / 20
        )
        level = d.x0.abs() + d.x0 + d.age / 30 + pick(random, 0, 120)
    else:
        odds, level = 1.5 - 0.3 * d.arm + pick(random, 1, d.arm) * d.x0, d.x0 + pick(random, 0, 50)
    y = (level + effect * d.arm + noise).where(draw_arm(random, expit(odds)) == 1)
    return Flawed(d.assign(y=y), effect, pick(random, TRIAL, {}))


def blank_means_zero(random, aside):
    d, noise, _ = base(random)
    low, high = pick(random, (0.1, 0.2), (0.2, 0.4), (0.4, 0.6))
    name, amount, mean = pick(
        random, ("y", 50 + 10 * noise, 50), ("spend", np.exp(noise), np.exp(0.5))
    )
    if aside:
        low, high = pick(random, (0.03, 0.08), (0.5, 0.7), (0.65, 0.85))
        counts = ("falls", random.geometric(0.4, len(d)), 2.5)
        name, amount, mean = pick(random, counts, ("revenue", random.gamma(3, 9, len(d)), 27))
    buys = draw_arm(random, np.where(d.arm, high, low))
    d[name] = np.where(buys, amount, np.nan)
    return Flawed(d, (high - low) * mean, TRIAL | {"outcome": name})


def wild_outcome(random, aside):
    d, noise, effect = base(random)
    d["y"] = d.x0 + effect * d.arm + noise
    if aside:
        d["y"] += 20
        code, share = pick(random, -1, 999.9, 8888, 4321, 99), pick(random, 0.002, 0.03, 0.15)
    else:
        code, share = pick(random, 9999, -99, -999), pick(random, 0.001, 0.01, 0.05)
    d.loc[random.random(len(d)) < share * (0.5 + d.arm), "y"] = code
    return Flawed(d, effect, TRIAL)


def few_events(random, aside):
    d, _, _ = base(random, pick(random, 1500, 3000))
    d["arm"] = draw_arm(random, np.full(len(d), pick(random, 0.9, 0.98) if aside else 0.97))
    buys = random.random(len(d)) < (pick(random, 0.01, 0.05) if aside else 0.02)
    amount = (
        pick(random, random.gamma(0.5, 80, len(d)), 1)
        if aside
        else random.lognormal(3.5, 1, len(d))
    )
    return Flawed(d.assign(y=buys * amount), 0.0, TRIAL)


def dominant_weights(random, aside):
    d, noise, effect = base(random)
    if aside:
        w = pick(random, random.pareto(0.8, len(d)) + 1, random.lognormal(0, 2.5, len(d)))
    else:
        w = np.where(d.index < pick(random, 1, 2, 6), pick(random, 300, 1e4, 1e6), 1)
    return Flawed(d.assign(y=d.x0 + effect * d.arm + noise, w=w), effect, TRIAL | {"weight": "w"})


def restricted_mean(scale, horizon):
    return scale * (1 - np.exp(-horizon / scale))


def reversed_flag(random, aside):
    d, _, _ = base(random)
    event, end = (
        random.exponential(np.where(d.arm, 4, 3)),
        random.exponential(np.where(d.arm, 3, 6)),
    )
    name = pick(random, "CNSR", "censored", "is_censored")
    if aside:
        name, end = pick(random, "OS_CNSR", "Censor", "status", "c"), np.minimum(end, 5)
    d = d.assign(y=np.minimum(event, end), **{name: (event > end) * 1})
    effect = restricted_mean(4, 3) - restricted_mean(3, 3)
    return Flawed(d, effect, TRIAL | {"event": name, "horizon": 3})


def start_stop(random, aside):
    d, _, _ = base(random, pick(random, 300, 600, 1500))
    life, key = random.exponential(np.where(d.arm, 12, 6)), pick(random, "id", "case")
    edges = pick(random, [0, 1, 2, 3, 5, 15], [0, 5, 15]) if aside else [0, 2, 4, 15]
    spells = []
    for start, stop in pairwise(edges):
        spell = d.assign(**{key: d.index}, y=np.minimum(life, stop), dead=(life <= stop) * 1)
        if aside:
            spell = spell.assign(tstart=start, x2=random.normal(size=len(d)))
        spells.append(spell[life > start])
    role = pick(random, {"id": key}, {"cluster": key}, {}, {"exclude": key})
    effect = restricted_mean(12, 10) - restricted_mean(6, 10)
    return Flawed(pd.concat(spells), effect, TRIAL | {"event": "dead", "horizon": 10} | role)


KINDS = {
    kind.__name__: kind
    for kind in (
        outcome_in_parts,
        repeated_patients,
        id_that_confounds,
        wrong_propensities,
        no_overlap,
        lost_to_follow_up,
        blank_means_zero,
        wild_outcome,
        few_events,
        dominant_weights,
        reversed_flag,
        start_stop,
    )
}
