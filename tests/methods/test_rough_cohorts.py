"""`auto` on thresholds, codes and categories with many levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itr_dask
from benchmarks.suite import make_case
from tests.cohorts import codes, fit, load_cohort, scores, trial


def clinic_trial(rows, clinics):
    """Arm 1 is better in odd clinics."""
    random, frame = np.random.default_rng(0), trial(rows)
    clinic = random.integers(clinics, size=rows)
    frame["y"] = (frame.arm - 0.5) * np.where(clinic % 2, 1.5, -1.5) + random.normal(size=rows)
    return frame.assign(clinic=[f"c{k}" for k in clinic]), clinic % 2


def test_the_rule_learns_each_level_and_an_unseen_one_gets_the_average(tmp_path):
    frame, best = clinic_trial(12_000, 1200)
    fit(frame, method="auto").save(tmp_path / "m")
    rule = itr_dask.load(tmp_path / "m")
    assert np.mean(rule.predict(frame) != best) < 0.03
    assert rule.summary_["drivers"][0]["feature"] == "clinic"
    parts = rule.explain(frame[:50])
    assert parts.sum(axis=1).to_numpy() == pytest.approx(scores(rule, frame[:50])[:, 0], abs=1e-4)
    with pytest.warns(UserWarning, match="unseen-category"):
        assert np.abs(scores(rule, frame[:50].assign(clinic="new"))).max() < 0.2


@pytest.mark.slow
def test_three_columns_of_up_to_20_000_levels_on_a_cluster(client):
    frame, best = clinic_trial(200_000, 20_000)
    random = np.random.default_rng(1)
    for name, count in (("postcode", 12_000), ("doctor", 3_000)):
        code = random.integers(count, size=len(frame))
        frame[name], frame["y"] = [f"k{k}" for k in code], frame.y + 0.5 * np.sin(code)
    rule = fit(frame, method="auto", validate=True)
    assert np.mean(rule.predict(frame) != best) < 0.04
    assert rule.summary_["verdict"] == "personalize"
    assert rule.summary_["simple_rule"]["tree"].keys() == {"arm", "share"}


@pytest.mark.parametrize("arms", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_levels_that_matter_only_for_some_patients(tmp_path, arms):
    random, frame = np.random.default_rng(0), trial(6000)
    clinic, arm = random.integers(150, size=6000), random.integers(arms, size=6000)
    skill = np.c_[np.zeros(150), random.normal(size=(150, arms - 1))]
    benefits = skill[clinic] * (frame[["x2"]].to_numpy() > 0)
    y = benefits[frame.index, arm] + random.normal(0, 0.3, 6000)
    frame = frame.assign(clinic=[f"c{k}" for k in clinic], arm=arm, y=y)
    fit(frame, method="auto").save(tmp_path / "m")
    rule = itr_dask.load(tmp_path / "m")
    # One effect for each level would be off by 0.4 on average.
    assert np.abs(scores(rule, frame) - benefits[:, 1:]).mean() < 0.15
    parts = rule.explain(frame[:50]).filter(like="shap_1_")
    assert parts.sum(axis=1).to_numpy() == pytest.approx(scores(rule, frame[:50])[:, 0], abs=1e-4)


def test_a_cohort_without_a_column_of_thousands_of_levels_is_still_scored():
    frame = trial(4000).assign(clinic=[f"c{i % 1100}" for i in range(4000)])
    rule, without = fit(frame, method="q-learning"), frame.drop(columns="clinic")
    with pytest.warns(UserWarning, match="newly-missing"):
        np.testing.assert_array_equal(scores(rule, without), scores(rule, frame))
    assert "'clinic'" in codes(itr_dask.evaluate(rule, without))["newly-missing"]


def test_levels_that_move_only_the_baseline_are_not_in_the_rule():
    frame = trial(3000).assign(clinic=[f"c{i % 100}" for i in range(3000)])
    rule = fit(frame.assign(y=frame.y + np.sin(frame.index % 100)), method="auto")
    np.testing.assert_allclose(scores(rule, frame), scores(rule, frame.assign(clinic="c1")))


def test_levels_that_do_not_differ_change_nothing():
    frame = clinic_trial(4000, 600)[0].assign(y=lambda f: f.y.to_numpy()[::-1] + 0.3 * f.arm)
    assert scores(fit(frame, method="auto"), frame).std() < 0.1 * frame.y.std()


@pytest.mark.parametrize("name", ["patient_id", "subject"])
def test_a_key_that_names_the_patient_stays_out_however_many_rows_each_has(name):
    frame = trial(6000).assign(**{name: [f"p{i % 1500}" for i in range(6000)]})
    assert load_cohort(frame).info.names == ["x1", "x2", "x3"]


@pytest.mark.parametrize("method", ["direct-2", "q-learning"])
def test_other_methods_say_that_they_cannot_use_thousands_of_levels(method):
    frame = trial(4000).assign(clinic=[f"c{i % 1100}" for i in range(4000)])
    rule, without = fit(frame, method=method), fit(frame, method=method, exclude=["clinic"])
    assert "'clinic'" in codes(rule.summary_)["feature-left-out"]
    np.testing.assert_allclose(scores(rule, frame), scores(without, frame), atol=1e-6)
    with pytest.raises(itr_dask.InputError, match="Use method='auto'"):
        fit(frame, method=method, features=["clinic"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("three_way", 0.05), ("claims", 0.15), ("hospitals", 0.25)]
)
def test_regret_and_the_size_of_the_scores(name, most):
    case = make_case(name, 99)
    found = scores(fit(case.train, method="auto", propensity="estimate"), case.test)[:, 0]
    assert case.regret(found > 0) < most
    assert np.polyfit(found, case.benefit, 1)[0] == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_trees_take_over_where_no_box_or_pair_fits():
    random, frame = np.random.default_rng(0), trial(9000)
    benefit = 3 * np.sin(4 * frame.x1 * frame.x2 + 5 * frame.x3 * frame.x1)
    frame["y"] = benefit * (frame.arm - 0.5) + random.normal(0, 0.3, 9000)
    members = fit(frame, method="auto").summary_["members"]
    assert sum(weight for name, weight in members.items() if "trees" in name) > 0.5


@pytest.mark.slow
def test_the_simple_rule_finds_a_segment_of_rare_buyers():
    random, rows = np.random.default_rng(0), 80_000
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 20))).add_prefix("x")
    segment = (frame.x3 > 0.2) & (frame.x11 < 0.3)
    frame["arm"] = random.integers(2, size=rows)
    frame["y"] = random.random(rows) < expit(-4.6 + frame.arm * np.where(segment, 1.0, -1.0))
    summary = fit(frame, method="auto", validate=True).summary_
    tree = summary["simple_rule"]["tree"]
    assert {tree["feature"], *(tree[side].get("feature") for side in ("yes", "no"))} >= {
        "x3",
        "x11",
    }
    assert summary["simple_rule"]["gain"]["estimate"] > 0.85 * summary["gain"]["estimate"] > 0
