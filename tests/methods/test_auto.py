import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream

import itr_dask
from itr_dask.cohort import Effort
from tests.cohorts import ROLES, codes, error_rate, fit, observational, rippled, scores, trial
from tests.processes import workers_that_ran


def auto(frame, **options):
    return fit(frame, method="auto", **options)


def test_it_is_the_default_and_its_score_is_the_benefit(tmp_path):
    frame = observational(1500)
    rule = itr_dask.train(frame, **ROLES, outer_folds=2)
    assert (rule.summary_["method"], rule.summary_["verdict"]) == ("auto", "personalize")
    assert np.abs(scores(rule, frame)[:, 0] - (0.5 + 2 * frame.x1)).mean() < 0.15
    rule.save(tmp_path / "m")
    np.testing.assert_array_equal(scores(itr_dask.load(tmp_path / "m"), frame), scores(rule, frame))


def test_a_step_is_placed_exactly():
    frame = trial(1500)
    rule = auto(frame)
    assert np.abs(scores(rule, frame)[:, 0] - 2 * np.sign(frame.x1)).mean() < 0.1
    assert error_rate(rule) < 0.004


def test_the_unit_and_zero_of_the_outcome_do_not_matter():
    frame = trial(400)
    grams = auto(frame.assign(y=1000 * frame.y + 5e4))
    np.testing.assert_allclose(scores(grams, frame) / 1000, scores(auto(frame), frame), atol=0.01)


def test_without_heterogeneity_everyone_gets_the_best_arm():
    frame = trial(2000)
    frame["y"] = frame.x2 - 0.25 * frame.arm + np.random.default_rng(1).normal(size=2000)
    assert auto(frame).summary_["shares"]["0"] > 0.99


@pytest.mark.parametrize("rows", [20, 100])
def test_few_rows_of_every_kind_of_feature(rows):
    frame = trial(rows, noise=0.2).assign(
        site=["a", "b", None, "c"] * (rows // 4),
        flag=[True, False] * (rows // 2),
        day=pd.date_range("2024-01-01", periods=rows),
        gaps=lambda f: f.x3.where(f.x3 > 0),
    )
    rule = auto(frame, propensity="estimate")
    assert np.isfinite(scores(rule, frame)).all()
    assert np.mean(rule.predict(frame) == (frame.x1 > 0)) > (0.9 if rows == 100 else 0.5)


def test_heavy_tails_are_cut():
    frame = trial(1500)
    frame["y"] += np.random.default_rng(0).standard_t(1.5, 1500)
    rule = auto(frame)
    assert "extremes" in rule.summary_["members"]
    assert "capped-extremes" in codes(rule.summary_)
    assert "capped-extremes" not in codes(auto(trial(1500)).summary_)
    assert error_rate(rule) < 0.02


@pytest.mark.slow
def test_skewed_noise_still_ranks_arms_by_their_means():
    random, frame = np.random.default_rng(0), trial(4000)
    # Arm 1 is worse for nearly everyone, but where x1 > 0 a rare windfall more than makes up.
    windfall = 30 * (random.random(4000) < 0.06) * (frame.x1 > 0)
    frame["y"] = frame.arm * (windfall - 0.6) + random.normal(0, 0.5, 4000)
    assert error_rate(auto(frame)) < 0.15


@pytest.mark.slow
def test_a_rare_windfall_for_all_who_are_treated_counts_in_full():
    random, frame = np.random.default_rng(0), trial(4000)
    frame["y"] = frame.arm * (30 * (random.random(4000) < 0.04) - 0.6) + random.normal(0, 0.5, 4000)
    plain_effect = frame.groupby("arm").y.mean().diff()[1]
    assert scores(auto(frame), frame).mean() == pytest.approx(plain_effect, abs=0.1)


def test_a_rare_event_gives_risk_differences():
    random, frame = np.random.default_rng(0), trial(20_000)
    risk = 0.01 * np.exp(frame.x2 + 1.2 * frame.x1 * frame.arm - 0.3)
    frame["y"] = np.where(random.random(20_000) < risk, "yes", "no")
    rule = auto(frame, minimize=True)
    benefit = 0.01 * np.exp(frame.x2 - 0.3) * (1 - np.exp(1.2 * frame.x1))
    assert np.abs(scores(rule, frame)[:, 0] - benefit).mean() < 0.5 * benefit.abs().mean()


@pytest.mark.slow
def test_folds_that_do_not_fit_in_a_task_are_shared(client, too_large_for_a_task, monkeypatch):
    monkeypatch.setattr(Effort, "nuisance_folds", 2)
    monkeypatch.setattr(Effort, "blend_folds", (2, 5))
    frame, benefit = rippled(4000)
    with get_task_stream() as stream:
        rule = auto(frame, param={"n_estimators": 30, "learning_rate": 0.5})
    assert len(workers_that_ran(stream, "fn-")) == rule.summary_["training_workers"] == 2
    assert np.corrcoef(scores(rule, frame)[:, 0], benefit)[0, 1] > 0.7


def test_no_worker_is_said_to_have_shared_a_fit_without_trees(client, too_large_for_a_task):
    assert fit(trial(), method="q-learning").summary_["training_workers"] == 1


def test_an_outcome_that_multiplies_gets_a_log_link(tmp_path):
    random, frame = np.random.default_rng(0), trial(2000)
    usual, ratio = np.exp(2 * frame.x2 + frame.x3), np.exp(0.6 * frame.x1)
    frame["y"] = usual * ratio**frame.arm * random.gamma(8, 1 / 8, 2000)
    rule, benefit = auto(frame), usual * (ratio - 1)
    rule.save(tmp_path / "m")
    found = scores(itr_dask.load(tmp_path / "m"), frame)[:, 0]
    assert np.mean(np.abs(found - benefit) / usual) < 0.07
    assert rule.recommend(frame.iloc[0].to_dict())["score_1"] == pytest.approx(found[0])


def test_a_benefit_that_follows_the_baseline_risk_is_found():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(2000, 25))).add_prefix("x")
    risk, arm = frame.sum(axis=1) / 5, random.integers(2, size=2000)
    frame = frame.assign(arm=arm, y=2 * risk + 0.3 * arm * risk + random.normal(size=2000))
    rule = auto(frame)
    assert "by-risk" in rule.summary_["members"]
    # Fitted one by one, the 25 slopes of the benefit would give about 0.8.
    assert np.corrcoef(scores(rule, frame)[:, 0], risk)[0, 1] > 0.9


@pytest.mark.slow
def test_an_effect_that_adds_to_a_skewed_cost_does_not_follow_the_cost():
    random, frame = np.random.default_rng(0), trial(20_000)
    usual = 1000 * np.exp(1.2 * frame.x1 + 0.6 * frame.x2)
    frame["y"] = usual * random.lognormal(-0.5, 1, 20_000) + 500 * frame.arm
    by_quartile = pd.Series(scores(auto(frame), frame)[:, 0]).groupby(pd.qcut(usual, 4)).mean()
    assert by_quartile.tolist() == pytest.approx([500] * 4, abs=120)


def test_a_gap_that_sets_the_risk_counts_alike_for_one_patient_and_for_many():
    random, frame = np.random.default_rng(0), trial(1000)
    frame["lab"] = np.where(random.random(1000) < 0.3, np.nan, random.normal(size=1000))
    risk = frame.x1 + frame.x2 + frame.x3 + 1.5 * frame.lab.isna()
    frame["y"] = 2 * risk + frame.arm * np.exp(-(risk**2)) + random.normal(0, 0.3, 1000)
    rule, untested = auto(frame), frame[frame.lab.isna()][:20]
    assert {"by-risk", "single-index"} & set(rule.summary_["members"])
    singly = [rule.recommend(row)["score_1"] for row in untested.to_dict("records")]
    assert singly == pytest.approx(scores(rule, untested)[:, 0], abs=1e-6)
