"""What was stored in each format must open in every later release. Never regenerate a fixture."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import itr_dask
from itr_dask.registry.log import Registry
from itr_dask.report.page import render_page
from tests.cohorts import codes
from tests.test_registry import retrain

FOLDER = Path(__file__).parent / "fixtures" / "format-1"
COHORT = pd.read_parquet(FOLDER / "cohort.parquet")
SCORES = pd.read_csv(FOLDER / "scores.csv")


@pytest.mark.parametrize("name", SCORES.columns)
def test_it_scores_and_reports_as_it_did(name):
    rule = itr_dask.load(FOLDER / name)
    assert rule.decision_function(COHORT).score_drug.tolist() == pytest.approx(
        SCORES[name], abs=1e-5
    )
    assert "control" in render_page(rule._record, None)


def test_a_model_still_knows_its_training_rows():
    summary = itr_dask.evaluate(itr_dask.load(FOLDER / "l1-pls"), COHORT, propensity="randomized")
    assert "These are the rows" in codes(summary)["training-rows"]


def test_the_registry_takes_a_new_version(tmp_path):
    registry = shutil.copytree(FOLDER / "registry", tmp_path / "registry")
    listed = Registry.at(str(registry)).describe()
    assert (listed["current"], len(listed["versions"])) == (1, 2)
    result = retrain(COHORT, registry, id="pid")
    assert (result["version"], result["comparison"]["rows_seen_by_current"]) == (3, 120)
