"""Confounding by thresholds, and by categories with many levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from itr_dask.cohort import folds_of
from itr_dask.evaluation import aipw_scores
from itr_dask.nuisance import OutcomeModel
from itr_dask.nuisance.tree_layer import fit_trees
from tests.cohorts import (
    all_rows,
    codes,
    grave,
    load_cohort,
    summary_of,
    unchanged,
    with_outcome_hat,
    with_propensities,
)

EFFECT = -0.2


def clinics(rows, shares, binary=False, on_arm=1.0):
    random = np.random.default_rng(0)
    clinic = random.choice(len(shares), rows, p=shares / shares.sum())
    pull, x = random.normal(size=len(shares))[clinic], random.normal(size=rows)
    arm = (random.random(rows) < expit(on_arm * pull)).astype(int)
    y = x + pull + EFFECT * arm + random.normal(size=rows)
    if binary:
        y = random.random(rows) < 0.3 + 0.6 * expit(3 * pull) + EFFECT * arm
    return pd.DataFrame({"x": x, "clinic": [f"c{k}" for k in clinic], "arm": arm, "y": y})


def effect_of(frame, **options):
    summary = summary_of(frame, propensity="estimate", **options)
    return summary["effects"]["1"], summary


@pytest.mark.parametrize("binary", [False, True])
def test_levels_with_a_few_rows_each_leave_no_bias(binary):
    effect, summary = effect_of(clinics(8000, np.ones(1500), binary))
    assert abs(effect["estimate"] - EFFECT) < 2 * effect["se"]
    assert "only the estimates adjust for 'clinic'" in codes(summary)["feature-left-out"]
    assert grave(summary).keys() == {"left-out-confounder"}


def test_the_interval_allows_for_rows_that_predict_each_other():
    frame = clinics(6000, np.ones(1500))
    cohort = with_outcome_hat(with_propensities(load_cohort(frame, propensity="estimate")))
    rows, unit = all_rows(cohort), cohort.info.outcome.unit
    errors = pd.Series(np.diff(aipw_scores(rows) - rows.outcome_hat)[:, 0])
    by_level = (errors.groupby(frame.clinic).sum() ** 2).sum() / (errors**2).sum()
    plain = unit * np.diff(aipw_scores(rows)).std(ddof=1) / np.sqrt(6000)
    assert by_level > 1.03
    assert effect_of(frame)[0]["se"] == pytest.approx(plain * np.sqrt(by_level), rel=1e-3)


def test_a_sway_on_the_arm_too_faint_to_be_found_is_adjusted_for_all_the_same():
    cohort = load_cohort(clinics(3000, np.ones(1100), on_arm=0.2), propensity="estimate")
    cohort = with_propensities(cohort)
    assert cohort.info.swaying == ()
    assert [each.levels.feature for each in OutcomeModel.fit(cohort).model.fixed.categories] == [1]


@pytest.mark.slow
def test_a_levels_effect_on_a_risk_leaves_no_bias_at_either_end_of_the_risks():
    random, rows = np.random.default_rng(0), 20_000
    frame = clinics(rows, np.ones(5000))
    pull = frame.groupby("clinic").x.transform(lambda _: random.normal())
    chance, risk = expit(pull), expit(1.5 * pull + 1.8 * frame.x - 1.5)
    frame = frame.assign(arm=(random.random(rows) < chance) * 1, y=random.random(rows) < risk)
    cohort = with_outcome_hat(with_propensities(load_cohort(frame, propensity="estimate")))
    effects = np.diff(aipw_scores(all_rows(cohort)))[:, 0] * cohort.info.outcome.unit
    bias = effects - (frame.y - risk) * (frame.arm - chance) / (chance * (1 - chance))
    assert bias.groupby(frame.x > -0.5).mean().tolist() == pytest.approx([0, 0], abs=0.015)


@pytest.mark.parametrize(
    ("propensity", "code"), [("randomized", "not-randomized"), ("column:p", "propensity-mismatch")]
)
def test_declared_propensities_that_the_levels_contradict(propensity, code):
    swayed, fair = (clinics(4000, np.ones(1200), on_arm=on_arm).assign(p=0.5) for on_arm in (1, 0))
    assert grave(summary_of(swayed, propensity=propensity))[code]["columns"] == ["clinic"]
    assert summary_of(fair, propensity=propensity)["trusted"]


def test_levels_that_were_randomized_as_clusters_contradict_nothing():
    frame = clinics(2000, np.ones(200))
    frame["arm"] = frame.clinic.str[1:].astype(int) % 2
    summary = summary_of(frame.assign(ward=frame.clinic), cluster="clinic")
    assert "share their arm" not in str(summary["warnings"])


@pytest.mark.slow
def test_lone_rows_are_corrected_and_named_and_too_many_are_grave():
    effect, summary = effect_of(clinics(8000, 1 / np.arange(3, 4000)))
    assert abs(effect["estimate"] - EFFECT) < 2 * effect["se"]
    assert "'clinic'" in codes(summary)["thin-levels"]
    _, summary = effect_of(clinics(8000, np.r_[np.full(100, 300.0), np.ones(20_000)]))
    assert grave(summary)["level-confounding"]["columns"] == ["clinic"]


def test_a_rows_own_outcome_does_not_reach_its_levels_effect():
    frame = clinics(3000, np.ones(500))
    moved = frame.assign(y=frame.y + 6 * (frame.index == 7))
    cohorts = [with_propensities(load_cohort(d, propensity="estimate")) for d in (frame, moved)]
    before, after = (
        all_rows(with_outcome_hat(c)).outcome_hat * c.info.outcome.unit for c in cohorts
    )
    assert after[7] == pytest.approx(before[7], abs=0.1)
    assert (after - before)[frame.clinic == frame.clinic[7]].max() > 0.5


def test_levels_stay_pooled_in_a_trial():
    fit = OutcomeModel.fit(load_cohort(clinics(3000, np.ones(500), on_arm=0))).model
    assert (fit.swayed_by(), fit.fixed) == ({1}, None)


def test_several_thresholds_together():
    random = np.random.default_rng(4)
    frame = pd.DataFrame(random.normal(size=(1500, 8))).add_prefix("x")
    sick = ((frame[["x0", "x1", "x2"]].abs() > 0.9).sum(axis=1) >= 2) & (frame.x3 > -0.2)
    chance, noise = np.where(sick, 0.9, 0.4), random.normal(size=1500)
    frame["arm"] = (random.random(1500) < chance).astype(int)
    effect, _ = effect_of(frame.assign(y=-4 * sick + EFFECT * frame.arm + noise))
    with_true_models = EFFECT + np.mean(noise * (frame.arm - chance) / (chance * (1 - chance)))
    assert effect["estimate"] == pytest.approx(with_true_models, abs=effect["se"])


@pytest.mark.parametrize(("ways", "depth"), [(1, 3), (6, 6)])
def test_trees_are_as_deep_as_the_data_needs(ways, depth):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(2, size=(4000, 7))).add_prefix("x")
    frame["y"] = 4 * frame.iloc[:, :ways].prod(axis=1) + random.normal(0, 0.2, 4000)
    rows = load_cohort(frame.assign(arm=random.integers(2, size=4000))).examples()
    trees = fit_trees(rows, folds_of(3)[0], False, unchanged, set())
    deepest = max(
        line.count("\t") for tree in trees.booster.get_dump() for line in tree.split("\n")
    )
    assert deepest == depth


def confounded_by(pattern):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(3000, 6))).add_prefix("x")
    chance, noise = expit(1.2 * pattern(frame)), random.normal(size=3000)
    frame["arm"] = (random.random(3000) < chance).astype(int)
    with_true_models = EFFECT + np.mean(noise * (frame.arm - chance) / (chance * (1 - chance)))
    y = pattern(frame) + frame.x5 + EFFECT * frame.arm + noise
    return *effect_of(frame.assign(y=y)), with_true_models


def test_a_threshold_on_a_score():
    effect, summary, best = confounded_by(lambda f: np.sign(f.x0 + f.x1 - f.x2 - 0.7))
    assert effect["estimate"] == pytest.approx(best, abs=effect["se"])
    assert summary["trusted"]


def test_a_pattern_that_the_models_cannot_follow_is_grave():
    effect, summary, best = confounded_by(lambda f: np.sin(3 * f.x1 * f.x2))
    assert effect["estimate"] > best + 1.5 * effect["se"]
    assert set(grave(summary)["residual-confounding"]["columns"]) >= {"x1", "x2"}
