"""Doses stay near practice unless the data says otherwise."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from benchmarks.dose_cohorts import CASES
from itr_dask.report.decision import headline
from itr_dask.report.page import render_page
from tests.cohorts import codes

ROLES = {"treatment": "mg", "outcome": "y", "dose": True, "outer_folds": 2}


def cohort(rows, outcome):
    random = np.random.default_rng(0)
    gene = random.choice(["common", "slow", "rare"], rows, p=[0.75, 0.244, 0.006])
    size = random.normal(size=rows)
    usual = pd.Series(gene).map({"common": 35, "slow": 25, "rare": 10}) * np.exp(0.25 * size)
    dose = (usual * np.exp(0.3 * random.normal(size=rows))).round()
    y = outcome(dose) + random.normal(size=rows)
    return pd.DataFrame({"gene": gene, "size": size, "mg": dose, "y": y}), usual


def test_titrated_doses():
    frame, usual = cohort(2_000, lambda dose: 0 * dose)
    rule = itr_dask.train(frame, **ROLES)
    assert headline(rule._fitted.summary).startswith("Keep to usual care")
    assert "Usual care" in render_page(rule._fitted.record, None)
    assert "titrated-doses" in codes(rule.summary_)
    with pytest.warns(UserWarning, match="rule-unproven.*usual care"):
        doses = rule.predict(frame)
    assert np.median(np.abs(np.log(doses / usual)).dropna()) < 0.1
    with pytest.warns(UserWarning, match="usual-care"):
        assert rule.predict(frame, cautious=True).isna().all()
    found = rule.recommend({"gene": "slow", "size": 0}, cautious=True)
    assert (found["recommended"], found["reason"]) == (None, "nothing was shown to beat usual care")


@pytest.fixture(scope="module")
def peaked():
    frame, _ = cohort(2_500, lambda dose: -(np.log(dose / 40) ** 2) * 4)
    frame = frame.assign(guideline=25.0)
    return frame, itr_dask.train(frame, **ROLES, versus="guideline")


def test_a_rare_level_keeps_to_its_own_range(peaked):
    frame, rule = peaked
    rare = frame[frame.gene == "rare"]
    assert "titrated-doses" not in codes(rule.summary_)
    for cautious in (False, True):
        assert rule.predict(rare, cautious=cautious).max() <= rare.mg.max() < 25
        assert rule.predict(frame, cautious=cautious).median() == pytest.approx(40, abs=6)


@pytest.mark.slow
def test_an_index_with_a_few_values_has_no_rare_levels():
    """In this draw, the model of who gets which dose is all but constant."""
    case = CASES["chen 2"]
    rule = itr_dask.train(
        case.draw(800, 3), treatment="dose", outcome="y", dose=True, validate=False
    )
    rows = case.draw(2_000, 99)
    assert case.value(rows, rule.predict(rows).to_numpy()) > 7.4


def test_the_best_dose_is_the_best_of_the_curve(peaked):
    summary = peaked[1].summary_
    best = max(summary["dose_response"], key=lambda point: point["value"]["estimate"])
    assert summary["best_dose"] == best["dose"]


@pytest.mark.slow
def test_a_rival_rule_of_doses(peaked):
    frame, rule = peaked
    truth = (
        4 * (np.log(25 / 40) ** 2 - np.log(rule.predict(frame).fillna(frame.mg) / 40) ** 2).mean()
    )
    gain = rule.summary_["gain_versus"]
    assert abs(gain["estimate"] - truth) < 3 * gain["se"] < truth
    wrong = itr_dask.evaluate(rule, frame.assign(other=900), versus="other")
    assert "100% of the rows, the dose in 'other'" in codes(wrong)["unsupported-rival"]
    with pytest.raises(itr_dask.InputError, match="must give every row a dose"):
        itr_dask.evaluate(rule, frame.assign(other=frame.mg.where(frame.mg > 20)), versus="other")


def test_an_estimate_that_no_outcomes_could_give_is_grave():
    """One row's given propensity is so small that its weight carries the mean out of range."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=400), "arm": np.arange(400) % 2, "p": 0.5})
    frame = frame.assign(y=random.uniform(0, 2, 400))
    options = {"treatment": "arm", "outcome": "y", "propensity": "column:p", "method": "q-learning"}
    assert "impossible-estimate" not in codes(itr_dask.train(frame, **options).summary_)
    frame.loc[1, ["p", "y"]] = 0.0005, 2.0
    summary = itr_dask.train(frame, **options, clip=0.0001).summary_
    assert "lies from" in codes(summary)["impossible-estimate"]
    assert not summary["trusted"]


@pytest.mark.slow
def test_checks_that_take_bands_of_doses_as_arms():
    frame, _ = cohort(600, lambda dose: dose / 20)
    frame = frame.assign(weight=np.where(frame.index % 150, 1, 400))
    rule = itr_dask.train(frame, **ROLES, weight="weight")
    assert "dominant-weights" in codes(rule.summary_)
