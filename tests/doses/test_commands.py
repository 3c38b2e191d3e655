"""Doses through the commands: train, score, report and retrain."""

import json

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.cli.text import describe
from itr_dask.model import folder
from itr_dask.problems import InputError
from tests.cohorts import fit as fit_arms
from tests.cohorts import trial
from tests.doses.cohorts import FLAGS, dosed, fit
from tests.registry.test_registry import retrain

NEW = dosed(300, seed=99).assign(pid=range(300))


@pytest.fixture(scope="module")
def rule():
    return fit(dosed().assign(pid=range(1500)), id="pid")


@pytest.fixture
def model(rule, tmp_path):
    rule.save(tmp_path / "model")
    NEW.to_parquet(tmp_path / "new.parquet")
    return tmp_path / "model"


def test_a_stored_rule_scores_as_it_did(itr, rule, model, tmp_path):
    found = itr(
        "score", model, tmp_path / "new.parquet", "--out", tmp_path / "s.csv", "--json"
    ).json
    scores = pd.read_csv(tmp_path / "s.csv")
    assert list(scores) == ["pid", "recommended"]
    assert scores.recommended.tolist() == rule.predict(NEW).tolist()
    assert found["shares"] == {
        f"{d:g}": n / 300 for d, n in scores.recommended.value_counts().items()
    }
    assert itr_dask.load(model).summary_ == rule.summary_
    assert rule.predict(NEW[:0]).empty


def test_a_release_that_would_ignore_the_pull_refuses_the_model(model, monkeypatch):
    assert json.loads((model / "manifest.json").read_text())["format_version"] == 4
    monkeypatch.setattr(folder, "FORMAT_VERSION", 3)
    with pytest.raises(InputError, match="Upgrade"):
        itr_dask.load(model)


def test_cautious_gives_no_dose_to_a_patient_unlike_the_others(rule):
    rows = NEW[:2].assign(x1=[0.0, 9.0])
    assert rule.predict(rows, cautious=True).isna().tolist() == [False, True]


@pytest.mark.parametrize("flags", [["--budget", 0.5], ["--simple"], ["--explain"]])
def test_scoring_options_for_arms_are_refused(itr, model, tmp_path, flags):
    run = itr("score", model, tmp_path / "new.parquet", "--out", tmp_path / "s.csv", *flags)
    assert f"{flags[0]} cannot be used with doses" in run.refusal


@pytest.mark.parametrize("method", ["decision_function", "explain"])
def test_methods_for_arms_are_refused(rule, method):
    with pytest.raises(InputError, match=f"`{method}` cannot be used with doses"):
        getattr(rule, method)(NEW)


def test_the_flag_refuses_a_rule_for_arms():
    with pytest.raises(InputError, match="chooses among arms"):
        itr_dask.evaluate(fit_arms(trial(200)), trial(200), dose=True)


def test_the_summary_and_the_report_speak_of_doses(itr, rule, model, tmp_path):
    text = describe(rule._fitted.summary)
    assert text.startswith("Personalize: the rule beats every single dose.")
    run = itr("report", model, "--out", tmp_path / "r.html", "--label", "x1=Weight", cluster=False)
    assert run.code == 0
    page = (tmp_path / "r.html").read_text()
    for phrase in ["or one dose", "against the one received", "How Weight moves the dose"]:
        assert phrase in page
    assert not any(" arm" in each for each in (text, page, rule._repr_html_()))


@pytest.mark.slow
def test_a_job_file(itr, tmp_path):
    dosed(600).to_csv(tmp_path / "d.csv", index=False)
    job = {"command": "train", "data": str(tmp_path / "d.csv"), "out": str(tmp_path / "m")}
    job |= {
        "treatment": "mg",
        "outcome": "y",
        "dose": True,
        "dose-range": [20, 80],
        "dose-step": 10,
    }
    (tmp_path / "job.yaml").write_text(json.dumps(job))
    assert set(itr("run", tmp_path / "job.yaml", "--json").json["shares"]) <= {
        str(dose) for dose in range(20, 81, 10)
    }
    assert (
        "--reference cannot"
        in itr(
            "train", tmp_path / "d.csv", *FLAGS, "--reference", 0, "--out", tmp_path / "n"
        ).refusal
    )


@pytest.mark.slow
def test_the_gate(tmp_path):
    def arrives(frame, **options):
        given = {
            "treatment": "mg",
            "dose": True,
            "method": "auto",
            "propensity": "estimate",
            "tune": True,
        }
        return retrain(frame, tmp_path / "registry", **given | {"outer_folds": 2} | options)

    first = dosed(1500)
    both = pd.concat([first, dosed(1500, seed=1)], ignore_index=True)
    assert arrives(first)["promoted"]
    assert arrives(first)["unchanged"]
    grown = arrives(both)
    assert (grown["promoted"], grown["comparison"]["rows_seen_by_current"]) == (True, 1500)

    mixed_up = both.assign(mg=np.random.default_rng(0).permutation(both.mg))
    refusals = {
        "changed dose": arrives(mixed_up),
        "other units": arrives(dosed(800, seed=2).assign(mg=lambda frame: frame.mg * 10)),
        "no longer get": arrives(dosed(1200, seed=2).query("mg < 55")),
        "may be worse": arrives(dosed(1500, seed=3), dose_range=[10, 30]),
        "is for doses": arrives(both.assign(mg=both.mg > 50), dose=False),
    }
    for reason, result in refusals.items():
        assert not result["promoted"]
        assert reason in result["reason"]
