"""Small cohorts with a known best rule, and ways to take them apart."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

import itr_dask
from itr_dask.cohort import Effort
from itr_dask.cohort.block import Block
from itr_dask.engine import LocalRunner, Placement
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.loading import survey_study
from itr_dask.intake.readings import ArmReading
from itr_dask.nuisance import OutcomeModel, PropensityModel
from itr_dask.options import CohortOptions, parse
from itr_dask.tables import open_table

ROLES = {"treatment": "arm", "outcome": "y"}
QUICK = {"propensity": "randomized", "tune": False, "validate": False}
BOOSTING = ["indirect", "direct-1", "direct-2"]
# For `resize`: a few thousand rows are then fitted as millions are, but for the trees' settings.
LARGE = {"task_bytes": 0, "large_rows": 1000, "cell_rows": 50, "first_rung_rows": 500}
LARGE |= {"fine_bin_rows": 1000, "bagged_rows": 1000, "search_held_rows": 1}


def trial(rows=600, seed=0, share=0.5, noise=0.5):
    """Arm 1 is better exactly where x1 > 0."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 3)), columns=["x1", "x2", "x3"])
    frame["arm"] = (random.random(rows) < share).astype(int)
    benefit = 2 * np.sign(frame.x1)
    frame["y"] = 1 + frame.x2 + benefit * (frame.arm - 0.5) + random.normal(0, noise, rows)
    return frame


def observational(rows=3000, seed=0):
    """x2 raises both the outcome and the chance of arm 1, whose average effect is 0.5."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 3)), columns=["x1", "x2", "x3"])
    chance = 1 / (1 + np.exp(-1.5 * frame.x2))
    frame["arm"] = (random.random(rows) < chance).astype(int)
    frame["y"] = 2 * frame.x2 + (0.5 + 2 * frame.x1) * frame.arm + random.normal(0, 1, rows)
    return frame


def fit(data, **options):
    return itr_dask.train(data, **ROLES | QUICK | {"method": "direct-2"} | options)


def error_rate(rule):
    new = trial(2000, seed=99)
    return np.mean(rule.predict(new) != (new.x1 > 0))


def scores(rule, frame):
    return rule.decision_function(frame).to_numpy()


def codes(summary):
    return {warning["code"]: warning["message"] for warning in summary["warnings"]}


def analysis_of(data, runner=None, **options):
    runner = runner or LocalRunner()
    checked = parse(CohortOptions, ROLES | {"propensity": "randomized"} | options)
    return Analysis(runner, survey_study(runner, open_table(data), checked, ArmReading()), checked)


def load_cohort(data, runner=None, **options):
    return analysis_of(data, runner, **options).cohort


def with_propensities(cohort, bound=0.01):
    return PropensityModel.fit(cohort, bound).apply(cohort)


def with_outcome_hat(cohort):
    return OutcomeModel.fit(cohort).apply(cohort)


def unchanged(examples):
    """For a learner that fits what another model leaves: as if that left everything."""
    return examples


def all_rows(cohort):
    return Block.join(cohort.blocks.collect())


def write_parts(frame, folder, sizes):
    """Parquet files with the given numbers of rows."""
    folder.mkdir()
    edges = np.cumsum([0, *sizes])
    for index in range(len(sizes)):
        frame[edges[index] : edges[index + 1]].to_parquet(folder / f"part-{index:03}.parquet")
    return folder


def resize(monkeypatch, **limits):
    """Change the limits of every later job, so that few rows take a large cohort's path."""
    for kind in (Effort, Placement):
        own = {each.name: limits.pop(each.name) for each in fields(kind) if each.name in limits}
        monkeypatch.setattr(kind, "of", lambda *a, of=kind.of, own=own: replace(of(*a), **own))
    assert not limits


def summary_of(data, **options):
    """Validated, with the quickest method."""
    return fit(
        data, **{"method": "q-learning", "validate": True, "outer_folds": 3} | options
    ).summary_


def grave(summary):
    return {each["code"]: each for each in summary["warnings"] if each["severity"] == "grave"}


def rippled(rows):
    """An effect that only trees can follow."""
    frame = trial(rows)
    benefit = 3 * np.sin(4 * frame.x1 * frame.x2 + 5 * frame.x3 * frame.x1)
    noise = np.random.default_rng(1).normal(0, 0.3, rows)
    return frame.assign(y=benefit * (frame.arm - 0.5) + noise), benefit
