"""What a further outcome adds to the default job at 2,000,000 rows. Run it on a quiet machine.

python -m benchmarks.question_cost
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.pages import record
from benchmarks.processes import measure
from benchmarks.speed import FOLDER, ITR, LARGE, ROLES, TRIAL, cohort

JOBS = ["--exclude harm", "--also harm", "--limit harm=0.02"]


def with_harm(extra):
    path, random = FOLDER / f"harm{extra.replace(' ', '')}", np.random.default_rng(0)
    path.mkdir(exist_ok=True)
    for part in sorted(cohort(*LARGE, extra).glob("*.parquet")):
        frame = pd.read_parquet(part)
        risk = expit(frame.x1 - frame.x5 - 2 + (frame.treatment > 0) * (0.6 + frame.x2))
        frame.assign(harm=1 * (random.random(len(frame)) < risk)).to_parquet(path / part.name)
    return path


def main():
    FOLDER.mkdir(exist_ok=True)
    for extra, design in (("", TRIAL), ("--confounding 1", "")):
        data = with_harm(extra)
        for job in JOBS:
            flags = f"{ROLES} {design} {job} --workers 2 --overwrite".split()
            print(
                design or extra,
                job,
                measure(ITR, "train", data, *flags, "--out", FOLDER / "model"),
                flush=True,
            )


if __name__ == "__main__":
    record(main)
