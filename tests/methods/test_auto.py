import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.engine.sizing import SizePlan
from itr_dask.regression.spline.basis import Basis, candidate_shapes, evaluate
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import fit_spline
from itr_dask.regression.spline.shrinkage import shrinkage_factors
from tests.cohorts import ROLES, error_rate, fit, observational, scores, trial


def auto(frame, **options):
    return fit(frame, method="auto", **options)


def test_it_is_the_default_and_its_score_is_the_benefit(tmp_path):
    frame = observational(1500)
    rule = itr_dask.train(frame, **ROLES, outer_folds=2)
    assert (rule.summary_["method"], rule.summary_["verdict"]) == ("auto", "personalize")
    assert np.abs(scores(rule, frame)[:, 0] - (0.5 + 2 * frame.x1)).mean() < 0.15
    rule.save(tmp_path / "m")
    np.testing.assert_array_equal(scores(itr_dask.load(tmp_path / "m"), frame), scores(rule, frame))


def test_trees_win_on_a_step_and_smooth_members_on_a_line():
    def smooth_share(rule):
        weights = rule.summary_["members"]
        return sum(weights.get(name, 0) for name in ("smooth", "residual-smooth")) / sum(
            weights.values()
        )

    step = auto(trial(1500))
    assert (
        smooth_share(step)
        < 0.15
        < 0.35
        < smooth_share(auto(observational(1500), propensity="estimate"))
    )
    assert error_rate(step) < 0.01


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
    assert error_rate(rule) < 0.02


def test_skewed_noise_still_ranks_arms_by_their_means():
    random, frame = np.random.default_rng(0), trial(4000)
    # Arm 1 is worse for nearly everyone, but where x1 > 0 a rare windfall more than makes up.
    windfall = 30 * (random.random(4000) < 0.06) * (frame.x1 > 0)
    frame["y"] = frame.arm * (windfall - 0.6) + random.normal(0, 0.5, 4000)
    assert error_rate(auto(frame)) < 0.15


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
    monkeypatch.setattr(SizePlan, "nuisance_folds", 2)
    rule = auto(trial(4000).assign(y=lambda f: f.y > 1), param={"n_estimators": 30, "max_depth": 2})
    assert rule.summary_["training_workers"] == 2
    assert error_rate(rule) < 0.01


class TestSmoothModel:
    def test_a_features_shapes_are_standardised_and_uncorrelated(self):
        x = np.random.default_rng(0).gamma(3, size=(2000, 1))
        values = evaluate(candidate_shapes(x, [False]), x)
        np.testing.assert_allclose(values @ values.T / 2000, np.eye(5), atol=1e-9)

    def test_shapes_follow_their_knots_and_go_flat_beyond_them(self):
        random = np.random.default_rng(0)
        x = np.column_stack([random.gamma(2, size=500), random.integers(4, size=500)])
        x[::7] = np.nan
        shapes, new = candidate_shapes(x, [False, True]), np.vstack([x, [[-9, 7], [99, 0]]])
        for shape, values in zip(shapes, evaluate(shapes, new), strict=True):
            column = new[:, shape.feature]
            plain = np.interp(column, shape.knots, shape.values)
            assert values == pytest.approx(np.where(np.isnan(column), shape.if_missing, plain))

    def test_belief_adapts_to_few_strong_effects_and_to_many_weak_ones(self):
        random, one_class = np.random.default_rng(0), np.zeros(400, dtype=int)
        for effects, bound in ((np.arange(400) < 8, 0.08), (random.normal(0, 0.15, 400), 0.8)):
            estimates = effects + random.normal(0, 0.1, 400)
            shares = shrinkage_factors(estimates, np.full(400, 0.01), one_class, np.array([0.1]))
            assert np.mean((shares * estimates - effects) ** 2) < bound * 0.01

    def test_it_finds_a_curve_and_a_pair_among_noise_and_merges_exactly(self):
        random = np.random.default_rng(0)
        x, ones = random.uniform(-1, 1, (800, 30)), np.ones(800)
        truth, shapes = 2 * x[:, 3] ** 2 + 2 * x[:, 7] * x[:, 20], candidate_shapes(x, [False] * 30)
        targets = [truth + random.normal(0, 0.5, 800) for _ in range(2)]
        fits = [
            fit_spline(SplineSpec(shapes), x, ones[:, None], target, ones).smooth
            for target in targets
        ]
        each = [fit.basis.predict(x, fit.weights(1)) for fit in fits]
        assert np.std(each[0][:, 0] - truth) < 0.08
        basis, weights = Basis.merge([(fit.basis, fit.weights(1)) for fit in fits])
        np.testing.assert_allclose(basis.predict(x, weights), each[0] + each[1], atol=1e-10)
