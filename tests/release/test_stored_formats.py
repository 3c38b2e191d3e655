"""What was stored in each format must open in every later release. Never regenerate a fixture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.registry.listing import list_registry
from itr_dask.registry.log import Registry
from itr_dask.report.page import render_page
from tests.cohorts import codes, scores
from tests.registry.test_registry import retrain

FOLDER = Path(__file__).parents[1] / "fixtures" / "format-1"
COHORT = pd.read_parquet(FOLDER / "cohort.parquet")
SCORES = pd.read_csv(FOLDER / "scores.csv")


@pytest.mark.parametrize("name", SCORES.columns)
def test_it_scores_and_reports_as_it_did(name):
    rule = itr_dask.load(FOLDER / name)
    assert rule.decision_function(COHORT).score_drug.tolist() == pytest.approx(
        SCORES[name], abs=1e-5
    )
    assert "control" in render_page(rule._fitted.record, None)


@pytest.mark.parametrize("name", ["continuous", "yes-no"])
def test_model_format_2(name):
    """Between them they hold boxes, a ramp, levels, scaled levels and a risk member."""
    folder = FOLDER.parent / "format-2"
    rule, rows = itr_dask.load(folder / name), pd.read_csv(folder / "scores.csv")
    with pytest.warns(UserWarning, match="unseen-category"):
        assert scores(rule, rows)[:, 0] == pytest.approx(rows[name], abs=1e-5)
    stored = json.loads((folder / name / "manifest.json").read_text())
    assert stored["format_version"] == 2
    assert holds(rule.summary_, stored["summary"])
    assert "control" in render_page(rule._fitted.record, None)


def test_model_format_2_with_a_risk_recoding_and_details():
    """The rows hold a code for missing, and dates that could be read either way."""
    folder = FOLDER.parent / "format-2"
    rule, rows = itr_dask.load(folder / "risk"), pd.read_csv(folder / "risk-details.csv")
    found = rule.details(rows[["age", "site", "lab", "seen"]]).drop(columns="reason")
    pd.testing.assert_frame_equal(found, rows[found.columns], check_dtype=False, atol=1e-5)
    stored = json.loads((folder / "risk" / "manifest.json").read_text())
    assert holds(rule.summary_, stored["summary"])
    assert "risk of the event" in render_page(rule._fitted.record, None)


def test_model_format_3_in_a_registry(tmp_path):
    """Its doses have a point mass at zero, and a cap for one level."""
    folder = FOLDER.parent / "format-3"
    rule, rows = itr_dask.load(folder / "registry"), pd.read_csv(folder / "doses.csv")
    assert rule.predict(rows).tolist() == rows.recommended.tolist()
    (manifest,) = folder.rglob("manifest.json")
    assert holds(rule.summary_, json.loads(manifest.read_text())["summary"])
    assert "each single dose" in render_page(rule._fitted.record, None)
    registry = shutil.copytree(folder / "registry", tmp_path / "registry")
    options = {"treatment": "mg", "dose": True, "method": "auto", "tune": True}
    result = retrain(pd.read_csv(folder / "cohort.csv"), registry, **options, propensity="estimate")
    assert (result["version"], result["comparison"]["rows_seen_by_current"]) == (2, 400)


def test_model_format_4_with_a_question():
    folder = FOLDER.parent / "format-4"
    rule, rows = itr_dask.load(folder / "question"), pd.read_csv(folder / "scores.csv")
    found = rule.details(rows)[["recommended", "score_B", "supported"]]
    pd.testing.assert_frame_equal(found, rows[found.columns], check_dtype=False)
    manifest = folder / "question" / "manifest.json"
    assert holds(rule.summary_, json.loads(manifest.read_text())["summary"])
    assert "Benefit against harm" in render_page(rule._fitted.record, None)


def test_model_format_4_with_doses_pulled_toward_practice():
    folder = FOLDER.parent / "format-4"
    rule, rows = itr_dask.load(folder / "doses"), pd.read_csv(folder / "patients.csv")
    assert rule.predict(rows).tolist() == rows.dose.tolist()
    stored = json.loads((folder / "doses" / "manifest.json").read_text())
    assert holds(rule.summary_, stored["summary"])


def test_a_stored_profile_and_simple_tree():
    folder = FOLDER.parent / "format-4"
    rule, rows = itr_dask.load(folder / "profile"), pd.read_csv(folder / "patients.csv")
    assert rule.predict(rows, simple=True, strict=True).tolist() == rows.simple.tolist()
    # Only the stored quantiles show that so many rows at one ordinary value are a fault.
    heaped = rows.assign(weight=rows.weight.mask(rows.index % 3 == 0, 75.0))
    with pytest.raises(itr_dask.InputError, match="'weight' is exactly 75"):
        rule.predict(heaped, strict=True)


def test_a_model_still_knows_its_training_rows():
    summary = itr_dask.evaluate(itr_dask.load(FOLDER / "l1-pls"), COHORT, propensity="randomized")
    assert "These are the rows" in codes(summary)["training-rows"]


def test_the_registry_takes_a_new_version(tmp_path):
    registry = shutil.copytree(FOLDER / "registry", tmp_path / "registry")
    opened = Registry.at(str(registry))
    listed = list_registry(opened, opened.entries())
    assert (listed.current, len(listed.versions)) == (1, 2)
    result = retrain(COHORT, registry, id="pid")
    assert (result["version"], result["comparison"]["rows_seen_by_current"]) == (3, 120)


@pytest.mark.parametrize("name", ["auto", "l1-pls", "owl-rbf"])
def test_its_summary_and_search_open_whole(name):
    rule, stored = (
        itr_dask.load(FOLDER / name),
        json.loads((FOLDER / name / "manifest.json").read_text()),
    )
    assert holds(rule.summary_, stored["summary"])
    assert rule.search_.to_dict("records") == stored["search"]


def holds(found, stored):
    """Whether every stored key still has its value. Keys may have been added."""
    if isinstance(stored, dict):
        return all(holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


def test_the_same_job_has_the_signature_that_the_release_gave_it(tmp_path):
    retrain(COHORT, tmp_path, id="pid")
    assert Registry.at(str(tmp_path)).last().current.signature.startswith("1ed7a5481a01f01b")


def test_a_released_registry_refuses_swapped_arms(tmp_path):
    registry = shutil.copytree(FOLDER / "registry", tmp_path / "registry")
    swapped = COHORT.assign(arm=COHORT.arm.map({"drug": "control", "control": "drug"}))
    assert "changed arm" in retrain(swapped, registry, id="pid")["reason"]


def test_registry_format_2(tmp_path):
    """Its first version was not trusted, and its second is current."""
    registry = shutil.copytree(FOLDER.parent / "registry-2", tmp_path / "registry")
    assert [entry.current_number for entry in Registry.at(str(registry)).entries()] == [None, 2]
    assert scores(itr_dask.load(registry), COHORT)[:, 0] == pytest.approx(
        np.loadtxt(FOLDER.parent / "registry-2.txt")
    )
    assert (
        "another outcome" in retrain(COHORT.assign(y=COHORT.y + 99), registry, id="pid")["reason"]
    )


def test_model_format_4_with_an_instrument():
    folder = FOLDER.parent / "format-4" / "instrument"
    rule, stored = itr_dask.load(folder), json.loads((folder / "manifest.json").read_text())
    assert stored["format_version"] == 4
    assert holds(rule.summary_, stored["summary"])
    assert "Compliers are" in render_page(rule._fitted.record, None)


def test_model_format_4_with_a_log_link():
    folder = FOLDER.parent / "format-4"
    rule, rows = itr_dask.load(folder / "costs"), pd.read_csv(folder / "costs.csv")
    stored = json.loads((folder / "costs" / "manifest.json").read_text())
    assert (stored["format_version"], stored["decision"]["members"][0]["kind"]) == (4, "scaled")
    found = rule.details(rows)[["score_1", "low_1", "high_1"]]
    pd.testing.assert_frame_equal(found, rows[found.columns], atol=1e-5)
    assert rule.explain(rows).sum(axis=1).tolist() == pytest.approx(rows.score_1, abs=1e-4)


def test_model_format_5_and_a_registry_of_regimes(tmp_path):
    folder = FOLDER.parent / "format-5"
    registry = shutil.copytree(folder / "registry", tmp_path / "registry")
    rule, rows = itr_dask.load(registry), pd.read_csv(folder / "cohort.csv")
    for stage, score in ((1, "score_B"), (2, "score_keep")):
        found = rule.details(rows, stage=stage)
        assert found[score].tolist() == pytest.approx(rows[score], abs=1e-5)
        assert found.recommended.tolist() == rows[f"recommended_{stage}"].tolist()
    stored = json.loads(next(registry.glob("versions/*/manifest.json")).read_text())
    assert stored["format_version"] == 5
    assert holds(rule.summary_, stored["summary"])
    assert "not faced" in render_page(rule._fitted.record, None)
    options = {key: stored["options"][key] for key in ("treatment", "then", "forbid", "features")}
    result = retrain(rows, registry, id="id", **options)
    assert (result["version"], result["comparison"]["rows_seen_by_current"]) == (2, 300)
