"""Ratios, benefit by baseline risk and the detectable gain, against plain calculations."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.evaluation.subgroups import assess_by_risk
from itr_dask.evaluation.value import assess_value
from tests.cohorts import codes, fit, summary_of, trial
from tests.evaluation.test_value import ROWS, Study, with_models


@pytest.mark.parametrize("minimize", [False, True])
def test_the_risk_ratio_is_that_of_a_two_by_two_table(minimize):
    frame = trial(ROWS)
    frame["y"] = 1 * (np.random.default_rng(1).random(ROWS) < 0.3 - 0.1 * frame.arm)
    risks, events = frame.groupby("arm").y.mean(), frame.groupby("arm").y.sum()
    chance, expected = np.full(ROWS, frame.arm.mean()), np.tile(risks, (ROWS, 1))
    cohort = with_models(frame, chance, expected, frame.x1, minimize=minimize)
    found = assess_value(cohort, cohort, has_ratios=True).ratios["1"]
    ratio, spread = risks[1] / risks[0], np.exp(1.96 * np.sqrt(((1 - risks) / events).sum()))
    wanted = (ratio, ratio / spread, ratio * spread)
    assert (found.estimate, found.low, found.high) == pytest.approx(wanted, rel=1e-3)


def test_only_a_risk_or_a_rate_has_a_ratio():
    frame = trial().assign(time=2.0)
    assert "ratios" not in summary_of(frame)
    counts = frame.assign(y=np.random.default_rng(0).poisson(2 + 2 * frame.arm))
    ratio = summary_of(counts, exposure="time")["ratios"]["1"]
    assert ratio["low"] < 2 < ratio["high"] < 2.5


@pytest.mark.parametrize("minimize", [False, True])
def test_quarters_of_baseline_risk(minimize):
    study = Study(minimize=minimize)
    expected = study.outcome_hat @ (np.bincount(study.a) / ROWS)
    rows = pd.DataFrame({"off": study.aipw[0], "on": study.aipw[1], "treated": study.rule})
    wanted = rows.groupby(pd.qcut(expected, 4, labels=False)).mean()
    groups = assess_by_risk(study.cohort, study.cohort, 1, is_chance=False).groups
    assert [each.rows for each in groups] == [ROWS // 4] * 4
    found = [(g.reference_value, g.effects["1"].estimate, g.shares["1"]) for g in groups]
    assert found == pytest.approx(
        np.c_[wanted.off, wanted.on - wanted.off, wanted.treated], abs=1e-4
    )


def test_the_detectable_gain_follows_the_noise_and_the_rows():
    def noise(seed):
        frame = trial(2000, seed)
        return frame.assign(y=3 * frame.arm + np.random.default_rng(seed + 9).normal(0, 2, 2000))

    known = 2.8 * 2 * np.sqrt(2 / 2000)
    rule = fit(noise(0), method="q-learning", validate=True)
    assert rule.summary_["detectable_gain"] == pytest.approx(1.5 * known, rel=0.05)
    assert "could have shown a gain from personalizing of about 0.27" in rule._repr_html_()
    later = itr_dask.evaluate(rule, noise(1), propensity="randomized")
    assert later["detectable_gain"] == pytest.approx(known, rel=0.05)
    assert "detectable_gain" not in summary_of(trial())


def test_a_group_that_may_not_get_an_arm_is_left_out_of_the_test():
    found = summary_of(trial(), forbid={"1": "x2 > 0.5"}, cut={"x2": [0, 0.5]})
    by_x2 = found["subgroups"]["x2"]
    assert [list(each["effects"]) for each in by_x2["groups"]] == [["1"], ["1"], []]
    assert sum(each["rows"] for each in by_x2["groups"]) == 600
    assert by_x2["groups"][2]["shares"]["1"] == 0
    assert "ban-in-subgroups" in codes(found)


def test_halves_of_a_case_control_study_have_half_of_its_information():
    random, frame = np.random.default_rng(0), trial(40_000)
    frame["y"] = 1 * (random.random(40_000) < 0.05)
    sample = frame[(frame.y == 1) | (random.random(40_000) < 0.05)]
    found = summary_of(sample, prevalence=0.05, cut={"x3": [0]})
    errors = [each["effects"]["1"]["se"] for each in found["subgroups"]["x3"]["groups"]]
    assert errors == pytest.approx([found["effects"]["1"]["se"] * np.sqrt(2)] * 2, rel=0.15)
