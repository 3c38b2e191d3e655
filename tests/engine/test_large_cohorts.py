"""What changes with size: samples, screening and trials. Thresholds are lowered to reach them."""

import pickle
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from itr_dask.cohort import Effort
from itr_dask.cohort.cohort import Cohort
from itr_dask.engine import BoostSpec, Examples, partitions
from itr_dask.engine.boosting import boost
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.runner import ClusterRunner
from itr_dask.methods.auto.blend import RLossGram
from itr_dask.methods.auto.r_loss import RLoss
from itr_dask.methods.losses import SquaredError
from itr_dask.nuisance import outcome
from itr_dask.nuisance.outcome import OutcomeModel
from itr_dask.nuisance.screening import promising_columns
from itr_dask.regression import SplineSpec, additive_regression, shapes_for
from tests.cohorts import (
    all_rows,
    error_rate,
    fit,
    load_cohort,
    observational,
    resize,
    rippled,
    scores,
    summary_of,
    trial,
    unchanged,
)


@pytest.fixture
def staged(monkeypatch):
    resize(monkeypatch, large_rows=0)
    resize(monkeypatch, ample_rows=5_000)
    monkeypatch.setattr(Effort, "nuisance_folds", 2)
    monkeypatch.setattr(Effort, "blend_folds", (1, 4))


def wide(rows, features):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, features))).add_prefix("x")
    return frame.assign(arm=random.integers(2, size=rows), y=random.normal(size=rows))


class TestLargeCohorts:
    def test_a_smooth_effect_gets_no_trees(self, staged):
        frame = observational(12_000)
        rule = fit(frame, method="auto", propensity="estimate")
        assert rule.summary_["members"] == {"residual-smooth": pytest.approx(1, abs=0.1)}
        assert np.abs(scores(rule, frame)[:, 0] - (0.5 + 2 * frame.x1)).mean() < 0.1

    @pytest.mark.slow
    def test_trees_that_pass_their_trial_are_shared(self, staged, client, too_large_for_a_task):
        frame, benefit = rippled(12_000)
        rule = fit(frame, method="auto", param={"learning_rate": 0.5})
        assert rule.summary_["training_workers"] == 2
        assert np.abs(scores(rule, frame)[:, 0] - benefit).mean() < 0.5

    @pytest.mark.slow
    def test_nuisance_trees_are_tried_and_shared(self, staged, client, too_large_for_a_task):
        frame, pattern = rippled(12_000)
        frame["y"] = pattern + frame.arm + np.random.default_rng(2).normal(0, 0.3, len(frame))
        effect = summary_of(frame, propensity="estimate")["effects"]["1"]
        assert effect["estimate"] == pytest.approx(1, abs=0.04)
        assert effect["se"] < 0.02

    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(3))
    def test_with_few_clusters_every_fold_keeps_the_same_members(self, monkeypatch, seed):
        resize(monkeypatch, large_rows=0)
        resize(monkeypatch, ample_rows=1_500)
        frame, benefit = rippled(4000)
        frame["y"] += np.random.default_rng(seed).normal(0, 1.5, 4000)
        rule = fit(frame.assign(site=np.arange(4000) % 20), method="auto", cluster="site")
        assert np.corrcoef(scores(rule, frame)[:, 0], benefit)[0, 1] > 0.4

    @pytest.mark.parametrize("binary", [False, True])
    def test_a_larger_sample_of_few_features_finds_a_faint_box(self, staged, monkeypatch, binary):
        resize(monkeypatch, sample_rows=2_000)
        frame = wide(60_000, 4)
        benefit = np.where((frame.x0 > 0.1) & (frame.x1 > -0.3), 0.35, -0.15)
        frame["y"] += 0.3 * (frame.x0 + frame.x1) + frame.arm * benefit
        rule = fit(frame.assign(y=frame.y > 0) if binary else frame, method="auto")
        assert np.mean(rule.predict(frame) != (benefit > 0)) < 0.02

    @pytest.mark.parametrize(
        ("recode", "member"),
        [(lambda y: y > 1, "smooth"), (lambda y: y + 50 * (y.index % 97 == 0), "extremes")],
        ids=["yes/no", "heavy tails"],
    )
    def test_other_outcomes(self, staged, recode, member):
        rule = fit(trial(6000).assign(y=lambda f: recode(f.y)), method="auto")
        assert member in rule.summary_["members"]
        assert error_rate(rule) < 0.01

    def test_a_large_mean_costs_no_precision(self, staged):
        frame = trial(3000)
        rules = (fit(frame.assign(y=frame.y + mean), method="auto") for mean in (0, 1e8))
        np.testing.assert_allclose(*(scores(rule, frame) for rule in rules), atol=0.01)

    def test_three_arms_with_unequal_chances_and_weights(self, staged):
        random, frame = np.random.default_rng(1), trial(12_000)
        frame["arm"] = random.choice(3, len(frame), p=[0.6, 0.25, 0.15])
        benefits = np.column_stack([0 * frame.x1, np.sign(frame.x1), 2 * frame.x2])
        frame["y"] = 1e6 + benefits[frame.index, frame.arm] + random.normal(0, 0.5, len(frame))
        rule = fit(frame.assign(w=random.uniform(0.5, 2, len(frame))), method="auto", weight="w")
        assert np.abs(scores(rule, frame) - benefits[:, 1:]).mean() < 0.1

    def test_without_heterogeneity_everyone_gets_the_best_arm(self, staged):
        frame = wide(12_000, 5).assign(y=lambda f: f.y + f.x0 - 0.15 * f.arm)
        summary = fit(frame, method="auto", validate=True, outer_folds=2).summary_
        assert summary["shares"]["0"] > 0.99
        assert summary["verdict"] == "single-arm"

    @pytest.mark.parametrize("seed", range(3))
    def test_a_smooth_member_that_is_a_mere_constant(self, staged, seed):
        frame = wide(12_000, 1).assign(y=lambda f: f.y + f.x0 + f.arm)
        assert scores(fit(frame, method="auto", seed=seed), frame) == pytest.approx(1, abs=0.1)

    def test_given_rounds_are_kept_and_trees_with_no_split_get_no_weight(self, staged):
        rule = fit(rippled(3000)[0], method="auto", param={"n_estimators": 60})
        assert {
            member.trees.rounds
            for member in rule._fitted.policy.decision.members
            if hasattr(member, "trees")
        } == {60}
        rule = fit(trial(3000), method="auto", param={"gamma": 1e9})
        assert list(rule.summary_["members"]) == ["residual-smooth"]

    def test_the_size_after_trimming_decides(self, monkeypatch):
        resize(monkeypatch, large_rows=1000)
        frame = trial(1200).assign(chance=np.where(np.arange(1200) < 600, 0.5, 0.001))
        summary = fit(frame, method="auto", propensity="column:chance", trim=True).summary_
        assert summary["rows"] == 600
        assert "smooth" in summary["members"]

    def test_validation_does_not_change_the_final_rule(self, staged):
        frame = trial(4000).assign(site=np.arange(4000) // 200)
        rules = [
            fit(frame, method="auto", cluster="site", validate=validate, outer_folds=2)
            for validate in (False, True)
        ]
        np.testing.assert_array_equal(*(scores(rule, frame) for rule in rules))
        assert error_rate(rules[0]) < 0.02


@pytest.mark.parametrize("logistic", [False, True])
def test_all_rows_show_effects_that_the_starting_sample_cannot(monkeypatch, logistic):
    resize(monkeypatch, spline_rows=400)
    frame = wide(60_000, 12)
    truth = frame.x0 + 0.2 * frame.x5**2 + 0.2 * frame.x7 * frame.x9
    cohort = load_cohort(frame)
    noisy = truth + (np.random.default_rng(1).logistic(size=len(frame)) if logistic else frame.y)
    target = (noisy > 0 if logistic else noisy).to_numpy(float)
    examples = cohort.examples(lambda block: block.examples(target[block.row]))
    found = additive_regression(examples, SplineSpec(shapes_for(examples), logistic))
    smooth = found.spline
    assert found.clear_features() == {0, 5, 7, 9}
    assert np.std(smooth.basis.predict(all_rows(cohort).x, smooth.coefficients) - truth) < 0.035


def test_a_member_whose_variance_rounds_below_zero_gains_nothing():
    gram = RLossGram(np.array([[-1e-11, 1e-12], [1e-12, 5e4]]), np.full(2, 5e4), np.r_[0, 5e4])
    assert gram.gain_beyond(0) == pytest.approx(0, abs=1e-6)


def test_screening_keeps_the_known_features_and_finds_others():
    cohort = load_cohort(wide(25_000, 30).assign(y=lambda f: f.y + (f.x21 > 0.5) * (f.x17 < 0)))
    spec = BoostSpec(SquaredError(), {}, (False,) * 30, seed=0)
    found = promising_columns(spec, cohort.examples(), unchanged, {3})
    assert {3, 17, 21} <= set(found)
    assert len(found) == 7


def test_screening_keeps_as_many_features_as_stand_out():
    frame = wide(25_000, 60)
    cohort = load_cohort(frame.assign(y=frame.y / 2 + (frame.iloc[:, :12] > 0.3).sum(axis=1) / 3))
    spec = BoostSpec(SquaredError(), {}, (False,) * 60, seed=0)
    found = promising_columns(spec, cohort.examples(), unchanged, set())
    assert found[:12] == tuple(range(12))
    assert len(found) < 15


@pytest.mark.parametrize("shared", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_zeros_passed_as_gaps_give_the_same_trees(request, too_large_for_a_task, shared):
    frame = wide(3000, 4)
    frame.iloc[:, :3] = (frame.iloc[:, :3] > 0.8) * [1.0, 2.0, 1.0]
    runner = ClusterRunner(request.getfixturevalue("client")) if shared else None
    cohort = load_cohort(frame.assign(y=frame.y + frame.x0 * (1 + frame.x1)), runner)
    assert cohort.info.sparse == {0, 1, 2}
    examples = cohort.examples().blocks
    spec = cohort.info.boost_spec("reg:squarederror", {"n_estimators": 5, "max_depth": 3})
    dense, sparse = (
        boost(replace(spec, columns=(0, 1, 2), sparse=zeros), examples).predict(all_rows(cohort).x)
        for zeros in (frozenset(), cohort.info.sparse)
    )
    np.testing.assert_allclose(sparse, dense, atol=1e-5)


def test_the_outcome_model_of_a_trial_takes_a_sample_with_enough_of_each_arm(monkeypatch):
    resize(monkeypatch, ample_rows=3_000)
    resize(monkeypatch, cell_rows=200)
    seen = []

    def count_arms(rows, _):
        seen.append(rows.total(lambda examples: np.bincount(examples.group)))
        return Mock(swayed_by=set)

    monkeypatch.setattr(outcome, "cross_fit", count_arms)
    for options in ({"share": 0.5}, {"share": 0.02}):
        OutcomeModel.fit(load_cohort(trial(20_000, **options)))
    OutcomeModel.fit(load_cohort(trial(20_000), propensity="estimate"))
    even, uneven, observed = seen
    assert even.sum() == pytest.approx(3_000, rel=0.1)
    assert observed.sum() == 20_000
    assert uneven[1] == pytest.approx(200, rel=0.2)


def test_a_sample_of_a_sample_has_the_size_asked_for():
    assert load_cohort(trial(20_000)).sample(2_000).sample(500).count() == pytest.approx(
        500, abs=75
    )


def test_a_column_that_repeats_one_value_takes_no_memory(too_large_for_a_task):
    frame = trial(2000).assign(w=np.where(np.arange(2000) == 500, 2.0, 1.0))
    first, second = load_cohort(frame, weight="w").blocks.collect()
    assert (first.weight.strides, second.weight.strides) == ((8,), (0,))
    assert pickle.loads(pickle.dumps(second)).weight.strides == (0,)
    assert np.r_[first.weight, second.weight] == pytest.approx(frame.w / frame.w.mean())


def test_bins_come_from_some_rows_but_every_row_has_its_weight_in_the_loss():
    random = np.random.default_rng(0)
    x = np.column_stack([random.integers(2, size=50_000), np.full(50_000, np.nan)])
    x[:3, 1] = 1, 2, 3
    target, weight = x[:, 0] + random.normal(size=50_000), random.gamma(1, size=50_000)
    params = {"n_estimators": 1, "learning_rate": 1, "reg_lambda": 0, "max_depth": 1}
    trees = boost(
        BoostSpec(SquaredError(), params, (False, False), 0),
        Partitions.of(Examples.of(x, target, weight)),
    )
    means = [
        np.average(target[x[:, 0] == side], weights=weight[x[:, 0] == side]) for side in (0, 1)
    ]
    assert trees.predict(np.array([[0, np.nan], [1, np.nan]]))[:, 0] == pytest.approx(
        means, abs=1e-5
    )


def test_a_level_that_no_binning_row_has_still_gets_its_split():
    x = np.random.default_rng(0).integers(3, size=(300_000, 1)).astype(float)
    x[:4, 0] = 3, 4, 5, 6
    params = {"n_estimators": 1, "learning_rate": 1, "reg_lambda": 0, "max_depth": 1}
    examples = Examples.of(x, 1.0 * (x[:, 0] == 6), np.ones(len(x)))
    trees = boost(BoostSpec(SquaredError(), params, (True,), 0), Partitions.of(examples))
    assert trees.predict(np.arange(7.0)[:, None])[:, 0] == pytest.approx(np.eye(7)[6])


@pytest.mark.slow
def test_a_custom_loss_stops_where_the_built_in_one_does(client, too_large_for_a_task):
    cohort = load_cohort(trial(3000), ClusterRunner(client))
    sides = [
        rows.examples().blocks
        # The second worker has no rows to watch.
        for rows in (cohort.where(lambda b: b.row >= 500), cohort.where(lambda b: b.row < 500))
    ]
    params = {"n_estimators": 200, "reg_lambda": 0, "min_child_weight": 0, "max_depth": 3}
    custom, built_in = (
        boost(BoostSpec(loss, params, (False,) * 3, 0, patience=3), *sides).rounds
        for loss in (RLoss(1), "reg:squarederror")
    )
    assert 1 < custom == built_in < 100


def test_a_search_stops_at_the_fold_that_brings_enough_rows(too_large_for_a_task, monkeypatch):
    resize(monkeypatch, search_held_rows=300)
    seen, held_out = [], Cohort.held_out
    monkeypatch.setattr(Cohort, "held_out", lambda c, f: seen.append(f.index) or held_out(c, f))
    rule = fit(trial(1000), tune=True, folds=5, param={"max_depth": 2, "learning_rate": 0.3})
    assert seen == [0, 1]
    assert error_rate(rule) < 0.02


def test_passes_over_a_few_rows_at_a_time_change_no_result(staged, monkeypatch):
    frame = observational(11_000).assign(site=np.arange(11_000) % 300)
    options = {"method": "auto", "propensity": "estimate", "cluster": "site", "validate": True}
    whole = fit(frame, **options).summary_
    monkeypatch.setattr(partitions, "SLICE_BYTES", 150_000)
    sliced = fit(frame, **options).summary_
    for key in ("value", "gain"):
        assert sliced[key] == pytest.approx(whole[key], rel=1e-3)


def test_bins_from_a_sample_keep_a_rare_code_and_a_rare_level():
    x = np.zeros((20_000, 2), np.float32)
    x[[1, 2], 0], x[[4, 5], 1] = 1, 7
    params = {"n_estimators": 1, "learning_rate": 1, "reg_lambda": 0, "max_bin": 16}
    spec = BoostSpec("reg:squarederror", params, (False, True), seed=0)
    trees = boost(spec, Partitions.of(Examples.of(x, x.sum(axis=1), np.ones(len(x)))))
    assert trees.predict(x[[0, 1, 4]])[:, 0] == pytest.approx([0, 1, 7], abs=1e-4)


def test_bins_from_a_sample_do_not_follow_the_order_of_the_rows():
    frame = trial(12_000).assign(visit=np.tile([1, 2, 3, 4], 3000))
    frame["y"] = frame.x2 + np.where(frame.visit == 1, 2, -2) * (frame.arm - 0.5)
    assert (fit(frame, method="direct-1").predict(frame) == (frame.visit == 1)).all()
