"""How large must a gain be to earn the verdict `personalize`?

The best rule's gain is a multiple of the one that a rule known in advance would show four times in
five. `stated` is the summary's `detectable_gain`, as such a multiple.
"""

import argparse
import warnings

import dask
import numpy as np
import pandas as pd

import itr_dask
from benchmarks.pages import record
from benchmarks.resumable import markdown, run_cases

ROWS, FEATURES = 1_000, 10
KNOWN_RULE = (1.96 + 0.84) * np.sqrt(2 / ROWS)
# Each has mean zero, and a best rule that gains 1 over either arm.
SHAPES = {
    "two groups": lambda x: 2 * np.sign(x[:, 0]),
    "one slope": lambda x: x[:, 0] * np.sqrt(2 * np.pi),
    "five slopes": lambda x: x[:, :5].sum(axis=1) * np.sqrt(2 * np.pi / 5),
}
MULTIPLES = (1, 1.5)


def run(shape, multiple, repeat):
    random = np.random.default_rng([list(SHAPES).index(shape), repeat])
    x, arm = random.normal(size=(ROWS, FEATURES)), random.integers(2, size=ROWS)
    benefit = multiple * KNOWN_RULE * SHAPES[shape](x)
    y = x[:, 0] / 2 + x[:, 5] / 2 + (arm - 0.5) * benefit + random.normal(size=ROWS)
    frame = pd.DataFrame(x).add_prefix("x").assign(arm=arm, y=y)
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="sync"):
        found = itr_dask.train(
            frame, treatment="arm", outcome="y", propensity="randomized"
        ).summary_
    stated = found.get("detectable_gain", np.nan) / KNOWN_RULE
    return {"personalize": found["verdict"] == "personalize", "stated": stated}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    cases = [
        {"shape": shape, "multiple": multiple, "repeat": repeat}
        for repeat in range(parser.parse_args().repeats)
        for shape in SHAPES
        for multiple in MULTIPLES
    ]
    runs = run_cases("detectable", run, cases).drop(columns="repeat")
    print(markdown(runs.groupby(["shape", "multiple"], sort=False).mean().round(2).reset_index()))


if __name__ == "__main__":
    record(main)
