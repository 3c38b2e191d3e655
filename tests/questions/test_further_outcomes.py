"""Further outcomes, limits on them, and negative controls."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import itr_dask
from benchmarks.survival import censored_trial
from itr_dask.cli.text import describe
from itr_dask.report.labelling import labelled
from itr_dask.report.page import render_page
from tests.cohorts import BOOSTING, codes, grave, resize
from tests.doses import cohorts as doses
from tests.questions.cohorts import train, treatable

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LIMIT = {"harm": 0.12}
NEW = treatable(60_000, seed=9)
BENEFIT, HARM = NEW.x + 0.25 + 0.5 * NEW.frail, expit(3 * NEW.risk)


def harm_and_share_kept(rule):
    price = brentq(lambda each: np.mean(HARM * (each * HARM < BENEFIT)) - LIMIT["harm"], 0, 100)
    treated = rule.predict(NEW) == "B"
    return np.mean(HARM * treated), BENEFIT[treated].sum() / BENEFIT[price * HARM < BENEFIT].sum()


@pytest.mark.parametrize(
    "kind", ["gaps", *(pytest.param(each, marks=pytest.mark.slow) for each in ("number", "yes/no"))]
)
def test_a_further_outcome_gets_the_estimates_that_it_would_as_the_first(kind):
    frame = treatable().drop(columns="control")
    if kind == "yes/no":
        frame["harm"] = np.where(frame.harm > 0.5, "Yes", "No")
    elif kind == "gaps":
        frame["harm"] = frame.harm.mask(
            np.random.default_rng(1).random(len(frame)) < expit(frame.x - 1)
        )
    rule = train(frame, also="harm", minimize=True, cost={"B": 0.2})
    plain = train(frame, minimize=True, cost={"B": 0.2}).summary_
    assert all(rule.summary_[key] == plain[key] for key in ("features", "value", "gain", "shares"))
    found, alone = rule.summary_["also"]["harm"], train(frame.assign(y=frame.harm)).summary_
    for key in ("arm_values", "effects"):
        assert found[key]["B"] == pytest.approx(alone[key]["B"], abs=1e-6)
    new = treatable(seed=1).assign(harm=lambda f: f.harm > 0.5 if kind == "yes/no" else f.harm)
    later = itr_dask.evaluate(rule, new)["also"]["harm"]["value"]
    assert later == pytest.approx(
        itr_dask.evaluate(rule, new.assign(y=new.harm))["value"], abs=1e-6
    )


@pytest.fixture(scope="module")
def limited():
    return train(treatable(5000), limit=LIMIT)


def test_a_limit_is_kept_and_spent_on_those_who_gain_most_for_their_risk(limited):
    summary, (harm, kept) = limited.summary_, harm_and_share_kept(limited)
    found = summary["harms"]["harm"]
    assert LIMIT["harm"] - 3 * found["excess"]["se"] < harm < LIMIT["harm"] + found["excess"]["se"]
    assert kept > 0.88
    assert (found["arms_over"], list(summary["gain_over"]), summary["best_arm"]) == (
        ["B"],
        ["A"],
        "A",
    )
    assert (summary["verdict"], summary["score_kind"]) == ("personalize", "net-benefit")
    assert (
        found["curve"][0]["harm"]["estimate"] > 0.25 > 0.03 > found["curve"][-1]["harm"]["estimate"]
    )
    assert limited.details(NEW.head()).low_B.isna().all()


def test_the_report_and_the_terminal_show_the_harm(limited):
    page = render_page(labelled(limited._fitted.record, {"harm": "bleeding", "B": "heparin"}), None)
    assert "Benefit against bleeding" in page
    assert "Giving everyone arm heparin would not keep safely" in page
    assert "It may raise the mean of bleeding by at most 0.12" in page
    assert "Further outcome" in describe(limited._fitted.summary)


def test_a_cohort_in_which_the_harm_is_greater_breaks_the_limit(limited):
    new = treatable(seed=1).assign(harm=lambda f: f.harm + (f.arm == "B"))
    assert grave(itr_dask.evaluate(limited, new))["limit-exceeded"]["columns"] == ["harm"]
    lacking = itr_dask.evaluate(limited, new.drop(columns="harm"))
    assert "its limit is not checked" in codes(lacking)["missing-role"]


@pytest.mark.slow
def test_a_limit_that_does_not_bind_changes_nothing():
    frame = treatable(800)
    rule, free = train(frame, limit={"harm": 5}), train(frame)
    assert rule.decision_function(frame).equals(free.decision_function(frame))
    assert rule.summary_["gain_over"] == free.summary_["gain_over"]
    assert rule.summary_["harms"]["harm"]["price"] == 0


@pytest.mark.slow
def test_where_all_are_harmed_and_none_may_be_everyone_gets_the_reference():
    frame = treatable(800).assign(harm=lambda f: f.harm + 2 * (f.arm == "B"))
    rule = train(frame, limit={"harm": 0})
    assert set(rule.predict(frame)) == set(rule.predict(frame, cautious=True).dropna()) == {"A"}
    assert "No other arm was shown to keep within the limit" in describe(rule._fitted.summary)
    assert "Benefit against harm" in render_page(rule._fitted.record, None)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", *BOOSTING])
def test_every_method_keeps_a_limit_on_a_large_cohort(request, monkeypatch, method):
    if method == "direct-2":
        request.getfixturevalue("client"), request.getfixturevalue("too_large_for_a_task")
    resize(monkeypatch, large_rows=0)
    param = {} if method == "auto" else {"n_estimators": 25, "max_depth": 2, "learning_rate": 0.2}
    frame = dd.from_pandas(treatable(9000).drop(columns="control"), 3)
    options = {"method": method, "tune": False, "param": param, "limit": LIMIT}
    rule = itr_dask.train(frame, treatment="arm", outcome="y", **options)
    harm, kept = harm_and_share_kept(rule)
    assert harm < LIMIT["harm"] + rule.summary_["harms"]["harm"]["excess"]["se"]
    assert kept > (0.85 if method == "auto" else 0.6)


@pytest.mark.slow
def test_two_limits_with_hidden_confounders():
    frame = treatable(5000).assign(
        cost=lambda f: (f.arm == "B") * (f.x > 0.5) + np.sin(f.index) / 4
    )
    rule = train(frame, limit=LIMIT | {"cost": 0.1}, features="x,risk", adjust="frail")
    treated = rule.predict(NEW) == "B"
    assert 0.06 < np.mean(treated * (NEW.x > 0.5)) < 0.115
    assert np.mean(treated * HARM) < 0.135
    assert "restriction_cost" not in rule.summary_


@pytest.mark.slow
def test_beside_a_censored_time():
    frame = censored_trial(3000, 0)[0]
    frame["harm"] = np.random.default_rng(1).random(3000) < 0.1 + 0.3 * frame.arm
    rule = train(frame, event="event", horizon=2, limit={"harm": 0.09})
    assert 0.2 < (rule.predict(frame) == 1).mean() < 0.35
    assert "at most 0.09 (9 percentage points)" in rule.summary_["question"]
    in_points = train(frame, event="event", horizon=2, limit={"harm": 9}).summary_
    assert "is no limit" in codes(in_points)["further-outcome"]


@pytest.mark.slow
def test_under_a_dose():
    frame = doses.dosed(2500)
    frame["harm"] = frame.mg / 50 + frame.x2 + np.random.default_rng(1).normal(0, 0.5, 2500)
    rule = itr_dask.train(frame, **doses.ROLES, also="harm", outer_folds=2)
    found = rule.summary_["also"]["harm"]
    assert found["value"]["estimate"] == pytest.approx(rule.predict(frame).mean() / 50, abs=0.12)
    curve = pd.Series({each["dose"]: each["value"]["estimate"] for each in found["dose_response"]})
    assert np.polyfit(curve.index, curve, 1)[0] == pytest.approx(1 / 50, rel=0.2)
    assert "Further outcomes" in render_page(rule._fitted.record, None)


def test_a_negative_control_shows_a_confounder_that_was_never_recorded():
    frame = treatable(seed=1)
    assert train(frame, negative_control="control").summary_["trusted"]
    summary = train(frame.drop(columns="frail"), negative_control="control").summary_
    assert grave(summary)["negative-control"]["columns"] == ["control"]
    assert summary["also"]["control"]["effects"]["B"]["low"] > 0.5


@pytest.mark.slow
def test_a_flaw_in_a_further_outcome_is_grave_only_under_a_limit():
    frame = treatable(600).assign(harm=lambda f: f.harm.mask(f.index < 3, 9999))
    assert "9999" in codes(train(frame, also="harm").summary_)["further-outcome"]
    assert "wild-outcome" in grave(train(frame, limit={"harm": 1}).summary_)
    assert train(frame, also="harm", missing={"harm": [9999]}).summary_["trusted"]


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"also": "y"}, {}, "is the outcome. Remove it from `also`"),
        ({"also": "harm", "features": "x,harm"}, {}, "further outcome, so it cannot be a feature"),
        ({"also": "harm", "validate": False}, {}, "need the validation"),
        ({"also": "harm"}, {"harm": "mild"}, "'harm' must hold numbers, or yes and no"),
        ({"also": "harm"}, {"harm": lambda f: np.where(f.x > 0, 1, np.nan)}, "write 0 there"),
        ({"also": "harm"}, {"harm": lambda f: f.harm.where(f.arm == "B")}, "only 0 rows of 'A'"),
        ({"limit": {"harm": -1}}, {}, "`limit` cannot be -1"),
        ({"limit": LIMIT, "negative_control": "harm"}, {}, "needs no limit"),
        ({"limit": LIMIT, "dose": True}, {}, "`limit` cannot be used with doses"),
    ],
)
def test_refusals(options, change, message):
    with pytest.raises(itr_dask.InputError, match=message):
        train(treatable(300).assign(**change), **options)
