import dask.dataframe as dd
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import itr_dask
from itr_dask.cohort import Effort
from itr_dask.evaluation.value import assess_value
from itr_dask.nuisance import ResponseModel
from itr_dask.policy import ArmAdvice
from tests.cohorts import (
    all_rows,
    codes,
    fit,
    grave,
    load_cohort,
    resize,
    scores,
    summary_of,
    trial,
    with_outcome_hat,
)


def lost(rows=4000):
    """The effect is -0.1. Those who gain most are seen most often."""
    frame, random = trial(rows), np.random.default_rng(1)
    seen = random.random(rows) < expit(1.2 - 0.4 * frame.arm + 2 * frame.x1)
    y = frame.x1 + frame.arm * (2 * frame.x1 - 0.1) + random.normal(size=rows)
    return frame.assign(y=y.where(seen))


def test_adjusting_removes_the_bias_that_dropping_has():
    frame = lost()
    adjusted, dropped = (summary_of(frame, missing_outcome=how) for how in ("adjust", "drop"))
    assert adjusted["effects"]["1"]["low"] < -0.1 < adjusted["effects"]["1"]["high"]
    assert dropped["effects"]["1"]["low"] > 0.1
    for summary in (adjusted, dropped):
        assert summary["rows"] == summary["validation"]["rows"] == frame.y.count()
        assert summary["rows_dropped"] == {"missing outcome": frame.y.isna().sum()}
        assert "missing-outcomes" in codes(summary)
    assert dropped["effects"] == summary_of(frame.dropna())["effects"]


def test_the_estimate_is_the_mean_of_the_doubly_weighted_scores():
    frame = lost(1500)
    cohort = load_cohort(frame)
    cohort = with_outcome_hat(ResponseModel.fit(cohort).apply(cohort))
    rows, unit = all_rows(cohort), cohort.info.outcome.unit
    mu, treated = rows.outcome_hat[:, 1] * unit, (frame.arm == 1) & frame.y.notna()
    scores = mu + np.where(treated, (frame.y - mu) * rows.response / frame.arm.mean(), 0)
    scored = cohort.map(lambda block: block.having(advice=ArmAdvice.by(block.x[:, :1])))
    found = assess_value(cohort, scored).arm_values["1"]
    assert (found.estimate, found.se) == pytest.approx((scores.mean(), stats.sem(scores)))
    truth = expit(1.2 - 0.4 * frame.arm + 2 * frame.x1)[frame.y.notna()]
    assert np.abs(1 / rows.response[frame.y.notna()] - truth).mean() < 0.05


def test_a_rule_is_fitted_for_all_patients_and_not_only_those_seen():
    """A line through a curved effect depends on which rows weigh most."""
    frame = lost(8000).assign(y=lambda f: 0 * f.y + 3 * f.arm * f.x1**2)
    slopes = [
        np.polyfit(
            frame.x1, scores(fit(frame, method="q-learning", missing_outcome=how), frame)[:, 0], 1
        )[0]
        for how in ("adjust", "drop")
    ]
    assert abs(slopes[0]) < 0.15 < slopes[1]


@pytest.mark.slow
def test_it_is_the_same_on_the_workers(client, monkeypatch):
    frame = lost(1500).assign(site=np.arange(1500) // 10, w=1 + np.arange(1500) % 2)
    options = {"cluster": "site", "weight": "w", "outer_folds": 2}
    monkeypatch.setattr(Effort, "nuisance_folds", 2)
    small = summary_of(frame, **options)["effects"]["1"]
    resize(monkeypatch, task_bytes=0)
    assert summary_of(dd.from_pandas(frame, 3), **options)["effects"]["1"] == pytest.approx(
        small, abs=0.02
    )


def test_rows_without_an_outcome_may_lack_other_things_too():
    frame = trial().assign(w=1.0, site=np.arange(600) // 10, arm=lambda f: f.arm.astype(str))
    frame.loc[:29, "y"] = np.nan
    frame.loc[:4, "w"], frame.loc[5:9, "site"], frame.loc[10:14, "arm"] = np.nan, np.nan, "withdrew"
    frame.loc[15, "x1"] = np.inf
    summary = summary_of(frame, weight="w", cluster="site")
    assert "No row of 'withdrew'" in codes(summary)["missing-outcomes"]
    assert (summary["rows"], summary["arms"], summary["trusted"]) == (570, ["0", "1"], True)


@pytest.mark.slow
def test_a_blank_that_means_zero():
    frame, random = trial(1500), np.random.default_rng(1)
    buys = random.random(1500) < 0.2 + 0.2 * frame.arm
    frame["y"] = (50 - 10 * frame.arm + random.normal(0, 8, 1500)).where(buys)
    assert "--missing-outcome zero" in grave(summary_of(frame))["blank-outcomes"]["message"]
    rule = fit(frame, method="q-learning", missing_outcome="zero", validate=True)
    assert rule.summary_["effects"] == summary_of(frame.fillna(0), outer_folds=5)["effects"]
    assert rule.summary_["trusted"]
    assert itr_dask.evaluate(rule, frame)["rows"] == 1500


@pytest.mark.parametrize("name", ["y", "cd4_count", "hba1c_at_discharge"])
def test_a_measurement_that_is_never_zero_is_simply_missing(name):
    frame = lost(1500).assign(y=lambda f: 130 + 9 * f.y).rename(columns={"y": name})
    assert summary_of(frame, outcome=name)["trusted"]


def test_a_group_whose_outcome_is_never_seen():
    found = grave(summary_of(trial(1500).assign(y=lambda f: f.y.where(f.x3 < 0.6))))
    assert found["outcome-never-seen"]["columns"] == ["y", "x3"]
