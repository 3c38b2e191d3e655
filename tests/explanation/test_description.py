"""The tables and curves of a trial report, against pandas and plain loops."""

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import LARGE, fit, resize, summary_of, trial


def ward(rows=900):
    random, frame = np.random.default_rng(3), trial(rows)
    return frame.assign(
        age=np.where(random.random(rows) < 0.1, np.nan, random.normal(60, 9, rows)),
        smoker=random.integers(2, size=rows),
        stage=["secret"] * 4 + list(random.choice(["I", "II"], rows - 4)),
        y=np.where(random.random(rows) < 0.15, np.nan, frame.y > 1),
    )


@pytest.mark.parametrize("limits", [{}, LARGE])
def test_patients_events_and_baseline_are_those_of_the_file(monkeypatch, limits):
    resize(monkeypatch, **limits)
    frame = ward(1200)
    found, arms = summary_of(frame, minimize=True)["description"], frame.groupby("arm")
    assert list(found["arms"].values()) == [
        {"rows": len(own), "with_outcome": own.y.count(), "events": own.y.sum()} for _, own in arms
    ]
    lines = {(each["feature"], each["level"] or each["kind"]): each for each in found["baseline"]}
    assert lines["age", "number"]["mean"] == pytest.approx(arms.age.mean().tolist())
    assert lines["age", "number"]["sd"] == pytest.approx(arms.age.std().tolist())
    assert lines["age", "missing"]["rows"] == (arms.size() - arms.age.count()).tolist()
    assert lines["smoker", "1"]["rows"] == arms.smoker.sum().tolist()
    assert lines["stage", "II"]["rows"] == pd.crosstab(frame.stage, frame.arm).loc["II"].tolist()
    assert sum(lines["stage", "other levels"]["rows"]) == 4
    assert ("stage", "secret") not in lines


def test_a_number_has_its_plain_mean_whatever_the_weights():
    frame = trial().assign(w=lambda f: 2 + f.x2)
    found = fit(frame, method="q-learning", weight="w", minimize=True).summary_["description"]
    for arm, own in frame.groupby("arm"):
        got = found["arms"][str(arm)]
        assert (got["mean"], got["sd"]) == pytest.approx((own.y.mean(), own.y.std()), rel=1e-4)


def aalen_johansen(rows, until):
    free, risk = 1, 0
    for time in np.unique(rows.y[rows.y <= until]):
        at_risk = rows[(rows.y >= time) & (rows.entry < time)]
        ending = at_risk.status[at_risk.y == time]
        risk += free * (ending == 1).sum() / len(at_risk)
        free *= 1 - (ending > 0).sum() / len(at_risk)
    return risk


@pytest.mark.parametrize("design", [{}, {"competing": [2]}, {"entry": "entry"}])
def test_the_curves_are_those_of_aalen_and_johansen(design):
    random, frame = np.random.default_rng(0), trial(800)
    frame["y"] = np.ceil(random.exponential(30 + 20 * frame.arm))
    frame["status"] = random.choice([0, 1, 2 if "competing" in design else 1], 800)
    frame["entry"] = random.choice([0, 0, 6.5], 800) * ("entry" in design)
    frame = frame[frame.entry < frame.y]
    options = {"event": "status", "horizon": 60, "measure": "risk", "features": ["x1"]} | design
    found = fit(frame, method="q-learning", **options).summary_["description"]
    for arm, own in frame.groupby("arm"):
        curve, counts = found["curves"][str(arm)], found["arms"][str(arm)]
        assert counts["events"] == ((own.status == 1) & (own.y <= 60)).sum()
        for time in (5, 20, 60):
            at = np.argmin(np.abs(np.array(curve["times"]) - time))
            assert curve["risk"][at] == pytest.approx(aalen_johansen(own, time), abs=1e-5)
            assert curve["at_risk"][at] == ((own.y >= time) & (own.entry < time)).sum()


@pytest.mark.parametrize("question", [{"forbid": {"1": "x1 > 0.3"}}, {"estimand": "treated"}])
def test_the_curves_are_for_the_same_patients_as_the_estimates(question):
    """The arm does nothing. Those with a high x1 are at high risk, and get arm 1 more often."""
    random, frame = np.random.default_rng(0), trial(4000)
    frame["arm"] = 1 * (random.random(4000) < 0.5 + 0.35 * frame.x1)
    frame["y"] = random.exponential(np.exp(-1.5 * frame.x1))
    options = {"event": "status", "horizon": 1, "measure": "risk", "propensity": "estimate"}
    found = summary_of(frame.assign(status=1), **options, **question)
    whom = frame[frame.arm == 1] if "estimand" in question else frame
    for curve in found["description"]["curves"].values():
        assert curve["risk"][-1] == pytest.approx((whom.y <= 1).mean(), abs=0.025)
