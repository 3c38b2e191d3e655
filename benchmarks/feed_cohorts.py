"""Rules, and feeds for them that are spoilt or honest."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.real_data import FOLDER


def patients(random, rows, older=0.0, sicker=0.0, years=0):
    """`older` and `sicker` are in standard deviations."""
    z = random.normal(size=(10, rows))
    age, ill = z[0] + older, 0.5 * (z[0] + older) + 0.85 * z[1] + sicker
    male = random.random(rows) < 0.55
    days = pd.to_timedelta(random.integers(0, 1_000, rows) + 365 * years, "D")
    return pd.DataFrame(
        {
            "age": (62 + 11 * age).clip(18, 105).round(),
            "male": 1 * male,
            "weight": (72 + 12 * male + 12 * z[2]).clip(35).round(1),
            "creatinine": (20 + 55 * np.exp(0.35 * ill + 0.3 * z[3])).round(),
            "crp": np.where(z[9] > 0.9, np.nan, np.exp(1.5 + 0.6 * ill + 0.8 * z[4]).round(1)),
            "systolic": (135 + 6 * age + 16 * z[5]).round(),
            "diastolic": (80 + 7 * z[5] + 7 * z[6]).round(),
            "visits": random.poisson(np.exp(0.3 + 0.5 * ill)),
            "stage": np.array(["I", "II", "III", "IV"])[np.digitize(ill + z[7], [-1, 0.3, 1.8])],
            "marker": z[8],
            "site": random.choice([f"site {each}" for each in range(20)], rows),
            "seen": pd.Timestamp("2020-01-01") + days,
        }
    )


def _gain(frame):
    labs = np.log(frame.creatinine / 75) * 2.5 - np.log(frame.crp.fillna(2) / 4.5) / 2
    body = (frame.weight - 78) / 20 + (frame.systolic - 135) / 25 - (frame.age - 62) / 15
    rest = frame.male - 0.5 + frame.stage.isin(["III", "IV"]) - 0.3 * frame.visits
    return (labs + body + rest + frame.marker / 2).to_numpy() / 2


def _trial(rows, arms=2, binary=False, **options):
    def draw(random):
        frame, arm = patients(random, rows), random.integers(0, arms, rows)
        mean = _gain(frame) * (arm == 1) + (frame.diastolic - 80) / 10 * (arm == 2)
        y = random.random(rows) < expit(2 * mean) if binary else mean + random.normal(size=rows)
        return frame.assign(arm=arm, y=1 * y), {
            "propensity": "randomized",
            "validate": False,
        } | options

    return draw


def _doses(random):
    frame = patients(random, 3_000)
    dose = random.normal(30 + (frame.weight - 78) / 5, 9).clip(2).round()
    y = -(((dose - 30 - 7 * _gain(frame)) / 10) ** 2) + random.normal(size=len(frame))
    return frame.assign(arm=dose, y=y), {"dose": True, "validate": False}


RULES = {
    "auto": _trial(5_000),
    "trees": _trial(5_000, method="direct-2", tune=False),
    "linear": _trial(400, method="q-learning"),
    "three-arms": _trial(8_000, arms=3, binary=True),
    "doses": _doses,
}


def each(change, share=1.0):
    """`change` takes the column and the random generator."""

    def spoil(rows, name, random):
        chosen = random.random(len(rows)) < share
        return rows.assign(**{name: rows[name].mask(chosen, change(rows[name], random))})

    return spoil


def _swap(rows, name, random):
    other = {"systolic": "diastolic", "weight": "age", "creatinine": "weight", "crp": "visits"}[
        name
    ]
    return rows.rename(columns={name: other, other: name})


def _copy(rows, name, random):
    return rows.assign(
        **{name: rows[{"systolic": "diastolic", "weight": "age", "age": "weight"}[name]]}
    )


MEASURES = "age weight creatinine crp systolic"
ALL = f"{MEASURES} visits marker male"
SPOILS = {
    "blank": (f"{ALL} stage", each(lambda c, _: np.nan)),
    "40% blank": (f"{ALL} stage", each(lambda c, _: np.nan, 0.4)),
    "unit, 39 times smaller": (f"{MEASURES} marker", each(lambda c, _: c / 39)),
    "unit, 2.2 times larger": (f"{MEASURES} marker", each(lambda c, _: c * 2.2)),
    "30% zeros": (f"{MEASURES} marker", each(lambda c, _: 0, 0.3)),
    "zeros for gaps": ("crp", each(lambda c, _: c.fillna(0))),
    "one value for all": (ALL, each(lambda c, _: np.sort(c.dropna())[c.count() // 2])),
    "two columns swapped": ("systolic weight creatinine crp", _swap),
    "new codes": ("stage", each(lambda c, _: "stage " + c)),
    "20% coded 999": (f"{MEASURES} visits", each(lambda c, _: 999, 0.2)),
    "30% coded -1": (f"{MEASURES} visits male", each(lambda c, _: -1, 0.3)),
    "half in another unit": (MEASURES, each(lambda c, _: c * 10, 0.5)),
    "logarithms": (MEASURES, each(lambda c, _: np.log(c + 0.1))),
    "standardised": (f"{MEASURES} visits", each(lambda c, _: (c - c.mean()) / (c.std() or 1))),
    "half filled with the mean": (f"{MEASURES} marker", each(lambda c, _: c.mean(), 0.5)),
    "capped at the median": (MEASURES, each(lambda c, _: c.clip(upper=c.median()))),
    "coded 1 and 2": ("male", each(lambda c, _: c + 1)),
    "yes and no reversed": ("male", each(lambda c, _: 1 - c)),
    "a copy of another column": ("systolic weight age", _copy),
    "rows out of step": (f"{ALL} stage", each(lambda c, r: r.permutation(c.to_numpy()))),
}
# Nothing was changed for these.
ASIDE = {
    "pounds, rounded": ("weight", each(lambda c, _: (c * 2.205).round())),
    "unit, 100 times smaller": (MEASURES, each(lambda c, _: (c / 100).round(2))),
    "decimal mark lost": ("weight crp", each(lambda c, _: (c * 10).where(c % 1 > 0, c))),
    "first digit cut off": ("creatinine systolic", each(lambda c, _: c % 100)),
    "sign turned": (f"{MEASURES} marker", each(lambda c, _: -c)),
    "rounded to twenties": (MEASURES, each(lambda c, _: (c / 20).round() * 20)),
    "another scale and zero": (MEASURES, each(lambda c, _: 1.8 * c + 32)),
    "levels moved by one": (
        "stage",
        each(lambda c, _: c.map({"I": "II", "II": "III", "III": "IV", "IV": "I"})),
    ),
    "60% keep a stale value": (f"{MEASURES} marker", each(lambda c, _: c.dropna().iloc[0], 0.6)),
    "the last third blank": (f"{ALL} stage", each(lambda c, _: c.where(c.index < len(c) * 2 / 3))),
    "high values blank": (MEASURES, each(lambda c, _: c.where(c < c.quantile(0.7)))),
}
SUBGROUPS = ["male == 0", "age >= 75", "age < 50", "age >= 60 and age < 65", "stage == 'IV'"]
SUBGROUPS += ["visits == 0", "creatinine > 110", "crp > 10", "site == 'site 3'", "marker > 0"]
SUBGROUPS += ["systolic > 160", "crp == crp", "weight > 95 and male == 1"]


def honest_feeds(random):
    for rows in [10] * 40 + [30] * 20 + [100] * 10 + [1_000] * 5 + [100_000, 1_000_000]:
        yield "new samples", patients(random, rows)
    for rows in (10, 100, 5_000):
        for where in SUBGROUPS:
            yield "subgroups", patients(random, 50 * rows + 500).query(where).head(rows)
        for older, sicker in ((0.5, 0), (1, 0), (0, 0.5), (0, 1), (-1, 0), (0.7, 0.7)):
            yield "older or sicker", patients(random, rows, older, sicker)
        for years in (1, 3, 10):
            yield "later years", patients(random, rows, 0.03 * years, 0.03 * years, years)


def _by(column, most=6):
    return [(value, column == value) for value in column.value_counts().index[:most]]


def _in_time(order):
    return _by(pd.qcut(order.rank(method="first"), 4, labels=False))


def real_splits():
    """Each part is scored by a rule that was trained on the rest."""

    def read(name, **options):
        return pd.read_csv(FOLDER / name, **options)

    def roles(treatment, outcome, features):
        return {"treatment": treatment, "outcome": outcome, "features": list(features)}

    actg, school = read("actg175.txt", sep=" "), read("schoolrct.csv")
    mail, colon = read("hillstrom.csv.gz"), read("colon.csv").query("etype == 2")
    rhc, pbc = (
        read("rhc.csv", index_col=0, skipinitialspace=True),
        read("pbc.csv").dropna(subset="trt"),
    )
    later = [
        "sadmdte",
        "dschdte",
        "dthdte",
        "lstctdte",
        "death",
        "t3d30",
        "ptid",
        "swang1",
        "dth30",
    ]
    return [
        (
            "ACTG 175, by patient number",
            actg,
            roles("arms", "cd420", [*actg.loc[:, "age":"symptom"], "cd40", "cd80"]),
            _in_time(actg.pidnum),
        ),
        (
            "School trial, by school",
            school,
            roles(
                "treatment",
                "outcome.test.score",
                school.columns.drop(["treatment", "outcome.test.score", "school"]),
            ),
            _by(school.school, 30),
        ),
        (
            "Hillstrom, by area and channel",
            mail,
            roles("segment", "visit", ["recency", "history", "mens", "womens", "newbie"]),
            _by(mail.zip_code) + _by(mail.channel),
        ),
        (
            "Colon, by patient number",
            colon,
            roles(
                "rx",
                "status",
                ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent", "surg"],
            ),
            _in_time(colon.id),
        ),
        (
            "PBC, by patient number",
            pbc,
            roles("trt", "time", pbc.loc[:, "age":"stage"]),
            _in_time(pbc.id),
        ),
        (
            "RHC, by date and patient number",
            rhc,
            roles("swang1", "dth30", rhc.columns.drop(later)),
            _in_time(rhc.sadmdte) + _in_time(rhc.ptid),
        ),
    ]
