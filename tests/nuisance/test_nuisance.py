import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from itr_dask.cohort import Effort
from itr_dask.nuisance import OutcomeModel
from itr_dask.regression import SplineSpec, additive_regression, fit_ridge, shapes_for
from tests.cohorts import (
    all_rows,
    load_cohort,
    observational,
    resize,
    trial,
    with_outcome_hat,
    with_propensities,
)


def chances(frame, bound=0.01, **options):
    cohort = load_cohort(frame, propensity="estimate", **options)
    return all_rows(with_propensities(cohort, bound)).propensity[:, 1]


def test_ridge_equals_scikit_learns():
    random = np.random.default_rng(0)
    x, weight = random.normal(size=(300, 4)), random.uniform(0.5, 2, 300)
    y = (x[:, 0] + random.normal(size=300) > 0.5).astype(float)
    for logistic, model in ((True, LogisticRegression(C=0.2, tol=1e-10)), (False, Ridge(5))):
        model.fit(x, y, weight)
        ours = fit_ridge(np.c_[np.ones(300), x], y, weight, np.array([0, 5, 5, 5, 5.0]), logistic)
        assert ours == pytest.approx(np.r_[model.intercept_, model.coef_.ravel()], abs=1e-4)


@pytest.mark.parametrize("logistic", [False, True])
def test_newton_steps_on_all_rows_reach_the_fit_on_all_rows(monkeypatch, logistic):
    frame = observational()
    resize(monkeypatch, spline_rows=600)
    examples = load_cohort(frame).examples(lambda block: block.examples(block.arm * 1.0))
    fit = additive_regression(examples, SplineSpec(shapes_for(examples), logistic)).spline
    (rows,) = examples.blocks.collect()
    exact = fit_ridge(fit.basis.matrix(rows.x), rows.target, rows.weight, fit.penalties, logistic)
    assert fit.coefficients == pytest.approx(exact, abs=2e-3)


def test_a_smooth_propensity_is_found_at_1500_rows():
    frame = observational(1500)
    assert np.abs(chances(frame) - 1 / (1 + np.exp(-1.5 * frame.x2))).mean() < 0.035


def test_a_propensity_that_no_linear_model_can_see_is_found():
    frame = trial(3000)
    truth = np.where(frame.x1 * frame.x2 > 0, 0.8, 0.2)
    frame["arm"] = np.random.default_rng(1).random(3000) < truth
    assert np.abs(chances(frame) - truth).mean() < 0.15  # A straight line is off by 0.3.


def test_noise_gives_the_arms_share():
    frame = trial(1500, share=0.3)
    assert np.abs(chances(frame) - frame.arm.mean()).mean() < 0.02


def test_propensities_are_clipped_at_the_bound():
    found = chances(observational(), bound=0.3)
    assert (found.min(), found.max()) == (0.3, 0.7)


def test_sampling_weights_count():
    frame = trial(1500)
    assert chances(frame.assign(w=1 + 3 * frame.arm), weight="w").mean() == pytest.approx(
        0.8, abs=0.02
    )


def test_a_cluster_is_never_predicted_from_its_own_rows():
    """A site's own feature gives its arm away, but only to a model that has seen the site."""
    random, site = np.random.default_rng(0), np.arange(2000) // 25
    frame = trial(2000).assign(site=site, size=random.random(80)[site], arm=site % 2)
    assert np.abs(chances(frame, exclude=["site"]) - 0.5).mean() > 0.3
    assert np.abs(chances(frame, cluster="site") - 0.5).mean() < 0.1


def test_a_rows_own_outcome_hardly_moves_its_prediction():
    frame = observational(1500)
    moved = frame.assign(y=frame.y + 8 * (frame.index == 7))
    cohorts = [with_outcome_hat(load_cohort(data)) for data in (frame, moved)]
    before, after = (all_rows(c).outcome_hat[7] * c.info.outcome.unit for c in cohorts)
    assert after == pytest.approx(before, abs=0.1)


@pytest.mark.parametrize("minimize", [False, True])
def test_a_yes_no_outcome_gets_chances(minimize):
    frame = trial(4000)
    risk = 1 / (1 + np.exp(2 - 3 * frame.x1))
    frame["y"] = np.where(np.random.default_rng(1).random(4000) < risk, "Yes", "No")
    cohort = with_outcome_hat(load_cohort(frame, minimize=minimize))
    found = all_rows(cohort).outcome_hat * cohort.info.outcome.unit
    assert 0 < found.min() < found.max() < 1
    assert np.abs(found - risk.to_numpy()[:, None]).mean() < 0.025


def test_a_rare_arm_with_no_event_in_the_starting_sample_stays_finite(monkeypatch):
    resize(monkeypatch, spline_rows=300)
    frame = trial(20_000, share=0.01)
    risk = 0.02 * np.exp(1.5 * frame.x2)
    frame["y"] = np.random.default_rng(1).random(20_000) < risk
    cohort = load_cohort(frame)
    monkeypatch.setattr(Effort, "nuisance_folds", 2)
    model = OutcomeModel.fit(cohort).model
    assert all(np.abs(stack.additive.spline.coefficients).max() < 6 for stack in model.stacks)
    assert np.corrcoef(model.predict(all_rows(cohort).outcome_examples())[:, 0], risk)[0, 1] > 0.9
