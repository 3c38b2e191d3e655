"""Estimands and hidden confounders on public data, beside grf.

make peers
python -m benchmarks.real_questions
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import itr_dask
from benchmarks.pages import record
from benchmarks.resumable import RSCRIPT, markdown
from tests.real_data import FOLDER

# The effects do not depend on the method.
QUICK = {"method": "q-learning", "outer_folds": 2}
LATER = ["sadmdte", "dschdte", "dthdte", "lstctdte", "death", "t3d30", "ptid"]
BEDSIDE = "age,meanbp1,hrt1,resp1,temp1"


def cohorts():
    features = "sex race age education smokeintensity smokeyrs exercise active wt71"
    nhefs = pd.read_csv(FOLDER / "nhefs.csv").dropna(subset="wt82_71")
    rhc = pd.read_csv(FOLDER / "rhc.csv", index_col=0, skipinitialspace=True).drop(columns=LATER)
    roles = pd.DataFrame(
        {"arm": 1 * (rhc.pop("swang1") == "RHC"), "y": 1 * (rhc.pop("dth30") == "Yes")}
    )
    nhefs = nhefs.rename(columns={"qsmk": "arm", "wt82_71": "y"})[["arm", "y", *features.split()]]
    return {"NHEFS": nhefs, "RHC": roles.join(rhc)}


def ours(frame, **options):
    return itr_dask.train(frame, treatment="arm", outcome="y", **QUICK | options).summary_


def shown(estimate, se):
    return f"{estimate:.4f} ({se:.4f})"


def effect(summary):
    return shown(summary["effects"]["1"]["estimate"], summary["effects"]["1"]["se"])


def beside_grf(name, frame):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.get_dummies(frame, dtype=int).to_csv(file.name, index=False)
        command = [
            RSCRIPT,
            Path(__file__).parent / "scripts" / "estimands.R",
            file.name,
        ]
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    for estimand, line in zip(["all", "treated", "overlap"], lines, strict=True):
        found = effect(ours(frame, estimand=estimand))
        yield {
            "data": name,
            "estimand": estimand,
            "ours": found,
            "grf": shown(*map(float, line.split())),
        }


def acic(number):
    outcomes = pd.read_csv(FOLDER / "acic2016" / f"zymu_{number}.csv")
    frame = pd.read_csv(FOLDER / "acic2016" / "x.csv")
    summary = ours(
        frame.assign(arm=outcomes.z, y=np.where(outcomes.z, outcomes.y1, outcomes.y0)),
        estimand="treated",
    )
    truth, found = (outcomes.mu1 - outcomes.mu0)[outcomes.z == 1].mean(), summary["effects"]["1"]
    grave = [each["code"] for each in summary["warnings"] if each["severity"] == "grave"]
    covered = found["low"] <= truth <= found["high"]
    return {
        "instance": number,
        "truth": round(truth, 3),
        "ours": effect(summary),
        "covered": covered,
        "grave": grave,
    }


def main():
    warnings.simplefilter("ignore")
    data = cohorts()
    print(markdown(pd.DataFrame(row for each in data.items() for row in beside_grf(*each))))
    for adjust in ([], "rest"):
        print(
            f"RHC on five features, adjust={adjust}:",
            effect(ours(data["RHC"], features=BEDSIDE, adjust=adjust)),
        )
    print(markdown(pd.DataFrame(map(acic, [1, 4]))))


if __name__ == "__main__":
    record(main)
