"""Writes the guides' cohorts under demo/guides/. Every row is simulated.

Each cohort is made from a known benefit, so a reader can check the results against the truth.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER = Path("demo/guides")


def hypertension_patients(rng, rows, first_id=1):
    """What is known of each patient before treatment."""
    return pd.DataFrame(
        {
            "patient_id": [f"P{number:06}" for number in range(first_id, first_id + rows)],
            "age": rng.integers(40, 81, rows),
            "sex": rng.choice(["female", "male"], rows),
            "bmi": rng.normal(28, 4, rows).round(1),
            "baseline_sbp": rng.normal(158, 10, rows).round().astype(int),
            "renin": rng.lognormal(0, 0.5, rows).round(2),
        }
    )


def benefit_by_renin(patients):
    """The new drug is better where renin is above 1, and worse below."""
    return 10 * np.log(patients["renin"])


def benefit_for_all(patients):
    return 4.0


def randomize(rng, patients, benefit):
    """Tosses a coin for each patient, and adds the fall in systolic blood pressure."""
    treated = rng.random(len(patients)) < 0.5
    usual = 10 + 0.3 * (patients["baseline_sbp"] - 158) - 0.1 * (patients["age"] - 60)
    drop = usual + treated * benefit(patients) + rng.normal(0, 7, len(patients))
    return patients.assign(arm=np.where(treated, "new", "control"), sbp_drop=drop.round(1))


def write_trials():
    rng = np.random.default_rng(1)
    for name, benefit in {"trial": benefit_by_renin, "trial-uniform": benefit_for_all}.items():
        trial = randomize(rng, hypertension_patients(rng, 1200), benefit)
        trial.to_csv(FOLDER / f"{name}.csv", index=False)
    hypertension_patients(rng, 200, first_id=5001).to_csv(FOLDER / "clinic.csv", index=False)


def write_health_records(rows=4000):
    """Sicker patients get the new drug more often, and nobody with an eGFR under 45 gets it. It
    raises the chance of an infection by 5 points."""
    rng = np.random.default_rng(2)
    age = rng.integers(40, 86, rows)
    bmi = rng.normal(31, 4, rows).round(1)
    hba1c = rng.normal(8.5, 0.9, rows).round(1)
    egfr = rng.uniform(30, 110, rows).round().astype(int)
    treated = rng.random(rows) < (egfr >= 45) * expit(0.8 * (hba1c - 8.5) - 0.02 * (age - 62))
    benefit = 0.1 * (bmi - 30)
    drop = 0.8 + 0.5 * (hba1c - 8.5) + treated * benefit + rng.normal(0, 0.6, rows)
    infected = rng.random(rows) < 0.04 + 0.05 * treated + 0.01 * (hba1c - 8.5)
    records = {
        "patient_id": [f"R{number:06}" for number in range(1, rows + 1)],
        "age": age,
        "sex": rng.choice(["female", "male"], rows),
        "bmi": bmi,
        "egfr": egfr,
        "baseline_hba1c": hba1c,
        "drug": np.where(treated, "new", "control"),
        "followup_hba1c": (hba1c - drop).round(2),
        "hba1c_drop": drop.round(2),
        "infection": np.where(infected, "yes", "no"),
    }
    pd.DataFrame(records).to_csv(FOLDER / "records.csv", index=False)


def write_warehouse(rows=5000):
    """Four quarters of a running trial, and a copy in which renin has another unit."""
    rng = np.random.default_rng(3)
    quarters = []
    for index in range(4):
        patients = hypertension_patients(rng, rows, first_id=10_001 + index * rows)
        quarters.append(randomize(rng, patients, benefit_by_renin).assign(quarter=index + 1))
    cohort = pd.concat(quarters, ignore_index=True)
    faulty = cohort.assign(renin=(cohort["renin"] * 1000).round())
    for name, frame in {"warehouse": cohort, "faulty-export": faulty}.items():
        shutil.rmtree(FOLDER / name, ignore_errors=True)
        frame.to_parquet(
            FOLDER / name,
            index=False,
            partition_cols=["quarter"],
            basename_template="part-{i}.parquet",
        )


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    write_trials()
    write_health_records()
    write_warehouse()
    print(f"Wrote the simulated cohorts to {FOLDER}/")
