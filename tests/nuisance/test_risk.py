"""--measure risk, against Aalen and Johansen's cumulative incidence."""

import numpy as np
import pytest

import itr_dask
from tests.cohorts import codes, fit, grave, summary_of, trial
from tests.nuisance.test_event_codes import follow_up
from tests.real_data import real_file

RISK = {"event": "status", "horizon": 3, "measure": "risk"}


def cumulative_incidence(rows, horizon):
    free, risk = 1.0, 0.0
    for time, ending in rows[(rows.y <= horizon) & (rows.status > 0)].groupby("y"):
        present = (rows.y >= time).sum()
        risk += free * (ending.status == 1).sum() / present
        free *= 1 - len(ending) / present
    return risk


@pytest.mark.slow
@pytest.mark.parametrize("form", ["censored", "complete", "whole years"])
def test_risks_match_a_plain_calculation(form):
    frame = follow_up() if form != "complete" else follow_up().query("status > 0")
    frame = frame.assign(y=np.ceil(frame.y)) if form == "whole years" else frame
    summary = summary_of(frame, **RISK, competing=2)
    for arm, rows in frame.groupby("arm"):
        plain = cumulative_incidence(rows, 3)
        assert summary["arm_values"][str(arm)]["estimate"] == pytest.approx(plain, abs=0.005)
    assert summary["best_arm"] == "1"
    assert "competing-event" in grave(summary)


def survival(seed):
    frame, random = trial(1000, seed), np.random.default_rng(seed + 1)
    dies = random.exponential(4 * np.exp(np.sign(frame.x1) * (2 * frame.arm - 1)))
    leaves = random.exponential(15, 1000)
    return frame.assign(y=np.minimum(dies, leaves), status=dies < leaves)


@pytest.mark.slow
def test_a_lower_risk_is_better_with_or_without_minimize(tmp_path):
    options, new = {"method": "q-learning", "validate": True, "outer_folds": 2}, survival(5)
    rule, told = (fit(survival(0), **RISK, **options, minimize=flag) for flag in (False, True))
    details = rule.details(new)
    assert details.equals(told.details(new))
    assert "risk-direction" in codes(told.summary_).keys() - codes(rule.summary_)
    assert (details.recommended == (new.x1 > 0)).mean() > 0.9
    assert (details.outcome_0 - details.outcome_1).to_numpy() == pytest.approx(details.score_1)
    rule.save(tmp_path)
    assert '"format_version": 2' in (tmp_path / "manifest.json").read_text()
    later = itr_dask.evaluate(itr_dask.load(tmp_path), new, propensity="randomized")
    assert later["value"]["estimate"] == pytest.approx(1 - np.exp(-3 / 4 / np.e), abs=0.06)
    assert (later["verdict"], later["warnings"]) == ("personalize", [])


def test_a_risk_needs_a_censored_time():
    with pytest.raises(itr_dask.InputError, match="give `event` and `horizon`"):
        fit(trial(), measure="risk")


@pytest.mark.slow
def test_pbc_risks_of_death_with_transplant_competing():
    roles = {"treatment": "trt", "outcome": "time", "event": "status", "id": "id"}
    risk = {"event_codes": 2, "competing": 1, "horizon": 1825, "measure": "risk"}
    rule = itr_dask.train(
        real_file("pbc.csv"), **roles, **risk, propensity="randomized", method="q-learning"
    )
    for found, reference in zip(rule.summary_["arm_values"].values(), (0.284, 0.282), strict=True):
        assert abs(found["estimate"] - reference) < found["se"] < 0.04
