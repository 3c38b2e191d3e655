"""Sound studies whose design was not declared, in the manner of `flawed`."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.flawed import TRIAL, Flawed, base, draw_arm, pick, restricted_mean

START = pd.Timestamp("2019-01-07")


def dates(days):
    return START + pd.to_timedelta(np.round(days), "D")


def death_truncates(random, aside):
    d, noise, _ = base(random)
    health, harm = random.normal(size=len(d)), pick(random, 1.0, 1.5, -1.2)
    dead = draw_arm(random, expit(-1.7 + harm * d.arm - 1.5 * health)) == 1
    blank, options = dead, TRIAL
    if aside:
        blank = dead | (random.random(len(d)) < pick(random, 0, 0.1))
        name, marks = pick(
            random,
            ("vital_status", np.where(dead, "Deceased", "Living")),
            ("DTHFL", np.where(dead, "Y", "N")),
            ("date_of_death", dates(random.uniform(0, 300, len(d))).where(dead)),
            ("disposition", np.select([dead, blank], ["died", "lost"], "completed")),
            ("m12", dead * 1),
        )
        options = pick(random, TRIAL, {}, TRIAL | {"missing_outcome": "drop"})
    else:
        name, marks = pick(random, ("died", dead * 1), ("alive", ~dead), ("flag", dead * 1))
        options = TRIAL | ({"exclude": name} if name != "flag" and random.random() < 0.5 else {})
    y = (60 + 10 * health + 4 * d.x0 + 5 * noise).mask(blank)
    return Flawed(d.assign(y=y, **{name: marks}), 0.0, options)


def coded_strata(random, aside):
    d, noise, effect = base(random)
    count = pick(random, 6, 12, 100) if aside else pick(random, 20, 30, 50)
    block, ratios = random.integers(count, size=len(d)), (0.25, 0.5, 0.75)
    name, codes, options = "block", block, TRIAL
    if aside:
        ratios = pick(random, (1 / 3, 2 / 3), (0.1, 0.3, 0.5))
        name, codes = pick(
            random, ("unit", 1000 + 7 * block), ("SITEID", 701 + block), ("g", 1.0 * block)
        )
        options = TRIAL | pick(random, {}, {}, {"exclude": name})
    ratio = random.permutation(np.resize(ratios, count))[block]
    d = d.assign(**{name: codes}, arm=draw_arm(random, ratio))
    return Flawed(d.assign(y=3 * ratio + d.x0 + effect * d.arm + noise), effect, options)


def drifting_allocation(random, aside):
    d, noise, effect = base(random)
    time = np.sort(random.random(len(d)))
    if aside:
        chance = pick(random, 0.5 + 0.35 * time, np.where(abs(time - 0.5) < 0.2, 0.7, 0.3))
        trend = pick(random, 4 * chance, 2.0 * (chance > chance.mean()))
        column = pick(
            random,
            {},
            {"RANDDT": dates(900 * time).strftime("%d/%m/%Y")},
            {"signup": dates(40 * time)},
            {"week": (52 * time).astype(int)},
        )
    else:
        chance, trend = np.where(time < 0.5, 0.15, 0.6), pick(random, 1, 2) * time
        column = pick(random, {}, {"enrolled": dates(700 * time)})
    d = d.assign(**column, arm=draw_arm(random, chance))
    d["y"] = trend + d.x0 + effect * d.arm + noise
    options = TRIAL | ({"exclude": list(column)} if random.random() < 0.6 else {})
    return Flawed(d.sample(frac=1, random_state=0) if column else d, effect, options)


def forgotten_event(random, aside):
    d, _, _ = base(random)
    scale = 20 * np.exp(0.3 * d.x0)
    life, end = random.exponential(scale), random.uniform(0, np.where(d.arm, 24, 60))
    outcome, flag = pick(random, "y", "time"), pick(random, "status", "event", "dead")
    marks = (life <= end) * 1
    if aside:
        life = scale * pick(random, random.weibull(1.4, len(d)), random.lognormal(0, 0.9, len(d)))
        end = pick(random, end, np.minimum(random.exponential(np.where(d.arm, 25, 90)), 36))
        outcome, seen = pick(random, "y", "os_months", "tenure"), life <= end
        flag, marks = pick(
            random,
            ("CNSR", 1 - seen),
            ("churned", seen),
            ("os_event", seen * 1),
            ("state", np.where(seen, "dead", "alive")),
            ("ind", seen * 1),
        )
    d = d.assign(**{outcome: np.minimum(life, end).round(2), flag: marks})
    return Flawed(d, 0.0, {"outcome": outcome} | pick(random, {}, TRIAL, {"exclude": flag}))


def immortal_time(random, aside):
    d, _, _ = base(random)
    life, end = random.exponential(24 * np.exp(0.3 * d.x0)), random.uniform(24, 60, len(d))
    began, name, blank = random.uniform(1, 12, len(d)), "began", np.nan
    if aside:
        began = pick(random, random.exponential(4, len(d)), random.gamma(6, 1, len(d)))
        name, blank = pick(random, "rx_month", "t_surgery", "w"), pick(random, np.nan, 0)
    d["y"], d["dead"] = np.minimum(life, end).round(2), (life <= end) * 1
    d["arm"] = ((random.random(len(d)) < pick(random, 0.3, 0.6)) & (began < d.y)) * 1
    options = {"event": "dead", "horizon": 36}
    if random.random() < 0.3:
        return Flawed(d, 0.0, options)
    d[name] = np.where(d.arm, began.round(2), blank)
    return Flawed(d, 0.0, options | {"exclude": name})


def late_entry(random, aside):
    d, _, _ = base(random, pick(random, 1500, 3000, 6000))
    life, entry = random.exponential(np.where(d.arm, 8, 4)), random.uniform(0, 6, len(d))
    name = "entry"
    if aside:
        entry = pick(
            random, random.exponential(1 + 3 * d.arm), entry * (random.random(len(d)) < 0.6)
        )
        name = pick(random, "t0", "years_at_registration", "left")
    end = entry + random.uniform(5, 15, len(d))
    d = d.assign(**{name: entry.round(2)}, y=np.minimum(life, end).round(3), dead=(life <= end) * 1)
    options = {"event": "dead", "horizon": 10} | pick(random, {}, {"exclude": name})
    return Flawed(d[d.y > d[name]], restricted_mean(8, 10) - restricted_mean(4, 10), options)


def as_treated(random, aside):
    d, noise, effect = base(random)
    keen, offer = random.normal(size=len(d)), d.arm
    d["arm"], name, marks = draw_arm(random, expit(-1.5 + 3 * offer + keen)), "assigned", offer
    if aside:
        d["arm"] = pick(random, d.arm, offer * draw_arm(random, expit(0.5 + 1.5 * keen)))
        name, marks = pick(
            random,
            ("rand_group", np.where(offer, "active", "usual")),
            ("mailed", offer == 1),
            ("group", offer + 1),
            ("invited", offer),
        )
    d = d.assign(**{name: marks}, y=keen + d.x0 + effect * d.arm + noise)
    return Flawed(d, effect, pick(random, {}, {"exclude": name}), hint="--instrument")


def unequal_exposure(random, aside):
    d, _, _ = base(random)
    years, name = np.minimum(random.exponential(np.where(d.arm, 1.2, 3)), 2) + 0.02, "years"
    frailty = 1.0
    if aside:
        years, frailty = random.uniform(0.1, np.where(d.arm, 2, 3)), random.gamma(2, 0.5, len(d))
        name = pick(random, "pt_months", "at_risk", "on_study")
    d = d.assign(**{name: years}, y=random.poisson(2 * np.exp(0.3 * d.x0) * years * frailty))
    return Flawed(d, 0.0, TRIAL | pick(random, {}, {"exclude": name}), hint="--exposure")


def selected_rows(random, aside):
    d, noise, _ = base(random, pick(random, 4000, 12_000))
    lift, edge = (pick(random, 0.3, -0.4), pick(random, 0, 0.5)) if aside else (0.5, 1)
    kept = noise + 0.5 * random.normal(size=len(d)) > edge - lift * d.arm
    return Flawed(d.assign(y=50 + 12 * noise + 3 * d.x0)[kept], 0.0, TRIAL, hint="planned")


KINDS = {
    kind.__name__: kind
    for kind in (
        death_truncates,
        coded_strata,
        drifting_allocation,
        forgotten_event,
        immortal_time,
        late_entry,
        as_treated,
        unequal_exposure,
        selected_rows,
    )
}
