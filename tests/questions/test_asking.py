"""The question in words, the dry run, and a changed question in a registry."""

import numpy as np
import pytest
import yaml
from sklearn.base import clone

import itr_dask
from itr_dask.cli.text import describe
from itr_dask.engine import LocalRunner
from itr_dask.intake.study import Study
from itr_dask.report.page import render_page
from tests.cohorts import codes
from tests.questions.cohorts import FLAGS, QUICK, clinic, train, treatable
from tests.registry.test_registry import retrain

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ASKED = {
    "propensity": "estimate",
    "features": "x,risk",
    "adjust": "frail",
    "eligible": "x > -2",
    "forbid": {"B": "egfr < 30"},
    "limit": {"harm": 0.2},
    "negative_control": "control",
    "estimand": "treated",
}
QUESTION = (
    "Which arm of 'arm' (A or B) is best for each patient with x > -2, by mean y (higher is "
    "better)? The rule may use x and risk. Arm B is forbidden if egfr < 30, or if a value that is"
    " needed to tell is missing. It may raise the mean of harm by at most 0.2 over arm A. The "
    "estimates, and so the limit, are for those who got arm B. The estimates adjust for the "
    "features and for frail and egfr, and assume that no other confounder exists."
)


@pytest.mark.slow
def test_the_question_heads_the_summary_and_the_report(tmp_path):
    train(clinic(900), **ASKED).save(tmp_path / "m")
    rule = itr_dask.load(tmp_path / "m")
    assert next(iter(rule.summary_.items())) == ("question", QUESTION)
    assert f"The question: {QUESTION}" in describe(rule._fitted.summary).splitlines()[:5]
    page = render_page(rule._fitted.record, None)
    assert page.index("It may raise the mean of harm") < page.index("<h1>")


def test_a_dry_run_from_a_job_file_loads_and_writes_nothing(itr, tmp_path, monkeypatch):
    clinic(900).assign(spare=1).to_csv(tmp_path / "d.csv", index=False)
    job = {"command": "train", "data": str(tmp_path / "d.csv"), "treatment": "arm", "outcome": "y"}
    (tmp_path / "job.yaml").write_text(yaml.dump(job | ASKED | {"dry-run": True}))
    monkeypatch.delattr(Study, "load")
    found = itr("run", tmp_path / "job.yaml", "--json").json
    assert found["question"] == QUESTION
    assert found["roles"] == {
        **{"x": "feature, restriction", "risk": "feature", "frail": "confounder"},
        **{"egfr": "confounder, restriction", "arm": "treatment", "y": "outcome"},
        **{"harm": "limited outcome", "control": "negative control", "spare": "unused"},
    }
    assert 1e9 < found["memory"]["needed_bytes"] < found["memory"]["available_bytes"] == 8e9
    text = itr("train", tmp_path / "d.csv", *FLAGS, "--dry-run", "--out", tmp_path / "m").out
    assert "of the workers' 8.0 GB" in text
    assert not (tmp_path / "m").exists()
    assert "--out is required" in itr("train", tmp_path / "d.csv", *FLAGS).refusal


def test_a_dry_run_answers_even_where_the_job_would_not_fit(monkeypatch):
    monkeypatch.setattr(LocalRunner, "memory_limits", [1e5])
    assert "--sample" in codes(train(clinic(900), dry_run=True))["too-large"]


def test_supplied_propensities_keep_the_caveat_on_hidden_confounding():
    frame = treatable().assign(p=lambda f: 1 / (1 + np.exp(-f.frail)))
    assert "unmeasured confounder" in describe(
        train(frame, propensity="B=column:p")._fitted.summary
    )


def test_another_outcome_does_not_take_its_direction_silently():
    frame = treatable(600)
    rule, new = train(frame, minimize=True), treatable(600, seed=1)
    inherited = itr_dask.evaluate(rule, new, outcome="harm")
    assert "--maximize" in codes(inherited)["outcome-direction"]
    for option, lower in (("minimize", True), ("maximize", False)):
        found = itr_dask.evaluate(rule, new, outcome="harm", **{option: True})
        assert (found["outcome"]["minimize"], found["best_arm"]) == (lower, "A" if lower else "B")
        assert "outcome-direction" not in codes(found)


@pytest.mark.parametrize("kind", [itr_dask.AutoRule, itr_dask.DirectBoostingII])
@pytest.mark.slow
def test_the_estimators_take_the_question(kind):
    frame = clinic(1500)
    estimator = clone(kind(treatment="arm", outcome="y", **ASKED)).fit(frame)
    assert estimator.rule_.summary_["question"] == QUESTION
    assert set(estimator.predict(frame[frame.egfr < 30]).dropna()) == {"A"}
    assert np.isfinite(estimator.score(clinic(seed=1)))


@pytest.mark.slow
def test_compare_takes_it_too(itr, tmp_path):
    clinic().to_parquet(tmp_path / "d.parquet")
    asked = ["--features", "x", "--adjust", "frail", "--forbid", "B=egfr < 30", "--repeats", 1]
    call = [tmp_path / "d.parquet", *FLAGS, *asked, "--methods", "q-learning", "--json"]
    found = itr("compare", *call).json
    rule, single = (
        each["doubly_robust_value"]
        for each in (found["methods"]["q-learning"], found["single_arms"]["B"])
    )
    assert rule["estimate"] - single["estimate"] == pytest.approx(0.29 * 7 / 9, abs=0.08)


@pytest.mark.slow
def test_the_gate_refuses_a_changed_question(tmp_path):
    first = retrain(clinic(2000), tmp_path, **QUICK, **ASKED)
    assert first["promoted"]
    changes = {
        "--adjust": {"adjust": "frail,egfr"},
        "--eligible": {"eligible": None},
        "--forbid": {"forbid": {"B": "egfr < 35"}},
        "--limit": {"limit": {"harm": 0.3}},
        "--negative-control": {"negative_control": []},
        "--estimand": {"estimand": "overlap"},
    }
    for flag, change in changes.items():
        result = retrain(clinic(2000), tmp_path, **QUICK, **ASKED | change)
        assert (
            result["promoted"],
            f"question differs from the current version's, in {flag}" in result["reason"],
        ) == (False, True)
    respelled = ASKED | {"forbid": {"b": "egfr<30"}, "margin": 0.2}
    assert retrain(clinic(2400, seed=1), tmp_path, **QUICK, **respelled)["promoted"]


@pytest.mark.slow
def test_a_current_version_that_breaks_the_limit_is_no_rival(tmp_path):
    asked = QUICK | {"limit": {"harm": 0.2}, "exclude": "control", "propensity": "estimate"}
    retrain(treatable(2500), tmp_path, **asked)
    worse = treatable(2500, seed=1).assign(harm=lambda f: f.harm + 2 * (f.arm == "B"))
    result = retrain(worse, tmp_path, **asked)
    assert result["comparison"]["difference"]["high"] < 0
    assert (result["promoted"], "no longer keeps to the limit" in result["reason"]) == (True, True)
    changed = retrain(worse.assign(harm=worse.harm + worse.x / 10), tmp_path, **asked)
    assert not changed["unchanged"]


def test_a_flag_that_is_given_twice_loses_nothing(itr, tmp_path):
    clinic(300).to_parquet(tmp_path / "d.parquet")
    twice = {
        "also": ("harm", "control"),
        "adjust": ("frail", "egfr"),
        "eligible": ("x > -1", "x < 1"),
    }
    flags = [
        word for name, values in twice.items() for value in values for word in (f"--{name}", value)
    ]
    found = itr("train", tmp_path / "d.parquet", *FLAGS, *flags, "--dry-run", "--json").json
    assert (list(found["further"]), found["adjust"]) == (["harm", "control"], ["frail", "egfr"])
    assert found["eligible"] == "(x > -1) and (x < 1)"
