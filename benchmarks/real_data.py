"""Average effects and arm values of public studies. They do not depend on the rule's method.

python -m benchmarks.real_data
"""

import warnings

import itr_dask
from benchmarks.pages import record
from benchmarks.suite import REAL_DATA
from itr_dask.results import Interval
from itr_dask.results.rounding import interval

TRIAL = {"propensity": "randomized"}
SCHOOL = TRIAL | {"treatment": "treatment", "outcome": "outcome.test.score"}
NHEFS = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
STUDIES = [
    ("nhefs.csv", {"treatment": "qsmk", "outcome": "wt82_71", "features": NHEFS}),
    (
        "rhc.csv",
        {"treatment": "swang1", "outcome": "dth30", "id": "ptid"}
        | {"exclude": "sadmdte,dschdte,dthdte,lstctdte,death,t3d30"},
    ),
    ("schoolrct.csv", SCHOOL | {"exclude": "school"}),
    ("schoolrct.csv", SCHOOL | {"cluster": "school"}),
    (
        "actg175.txt",
        TRIAL
        | {"treatment": "arms", "outcome": "cd420", "id": "pidnum"}
        | {"exclude": "treat,offtrt,cd496,r,cd820,cens,days"},
    ),
    (
        "hillstrom.csv.gz",
        TRIAL | {"treatment": "segment", "outcome": "visit", "exclude": "conversion,spend"},
    ),
    (
        "colon.csv",
        TRIAL
        | {"treatment": "rx", "outcome": "time", "event": "status", "horizon": 1825}
        | {"where": "etype == 2", "id": "id", "reference": "Obs"},
    ),
    (
        "adtte.xpt",
        TRIAL
        | {"treatment": "TRTP", "outcome": "AVAL", "censored": "CNSR", "horizon": 180}
        | {"features": "AGE,SEX,RACE"},
    ),
    (
        "pbc.csv",
        TRIAL
        | {"treatment": "trt", "outcome": "time", "event": "status", "horizon": 1825}
        | {"event_codes": "1,2", "id": "id"},
    ),
    (
        "pbc.csv",
        TRIAL
        | {"treatment": "trt", "outcome": "time", "event": "status", "horizon": 1825}
        | {"event_codes": "2", "competing": "1", "measure": "risk", "id": "id"},
    ),
    ("nswpsid1.csv", {"treatment": "trt", "outcome": "re78"}),
    (
        "vitamin_a.csv",
        TRIAL | {"treatment": "received", "outcome": "survived", "instrument": "assigned"},
    ),
    ("pension_401k.csv", {"treatment": "p401", "outcome": "net_tfa", "instrument": "e401"}),
]


def main():
    warnings.simplefilter("ignore")
    for file, options in STUDIES:
        summary = itr_dask.train(REAL_DATA / file, method="q-learning", **options).summary_
        codes = [warning["code"] for warning in summary["warnings"]]
        print(file, summary["rows"], "rows; trusted:", summary["trusted"], codes)
        for key in ("arm_values", "effects"):
            print(
                f"  {key}:",
                {arm: interval(Interval(**value)) for arm, value in summary[key].items()},
            )

    # Those who smoke at most 25 a day, and the change in that number. The reference is the
    # parabola from weighting by the density of the dose, as in Hernán and Robins, chapter 12.
    features = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
    roles = {"treatment": "smkintensity82_71", "outcome": "wt82_71", "features": features}
    rule = itr_dask.train(REAL_DATA / "nhefs.csv", **roles, dose=True, where="smokeintensity <= 25")
    for point in rule.summary_["dose_response"]:
        dose, value = point["dose"], point["value"]
        reference = 2.005 - 0.109 * dose + 0.0027 * dose**2
        print(f"{dose:5g}: {value['low']:.2f} to {value['high']:.2f}; reference {reference:.2f}")


if __name__ == "__main__":
    record(main)
