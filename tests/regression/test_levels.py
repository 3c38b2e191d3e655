import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from itr_dask.regression import SplineSpec, additive_regression, fit_levels, shapes_for
from itr_dask.regression.levels import posterior_means
from tests.cohorts import all_rows, load_cohort, trial


def with_sites(rows, **levels):
    random = np.random.default_rng(5)
    codes = {name: random.integers(count, size=rows) for name, count in levels.items()}
    effects = sum(random.normal(size=levels[name])[code] for name, code in codes.items())
    texts = {name: [f"s{k}" for k in code] for name, code in codes.items()}
    frame = trial(rows).assign(**texts)
    return frame.assign(y=frame.x1 + effects + random.normal(size=rows)), frame.x1 + effects


def test_normal_effects_get_the_mixed_models_predictions():
    random = np.random.default_rng(0)
    variances = 1 / random.integers(1, 20, 3000)
    estimates = random.normal(0, np.sqrt(0.25 + variances))
    between = optimize.minimize_scalar(
        lambda v: -stats.norm.logpdf(estimates, 0, np.sqrt(v + variances)).sum(), bounds=(0, 5)
    ).x
    plain = estimates * between / (between + variances)
    assert posterior_means(estimates, variances) == pytest.approx(plain, abs=0.1)


def test_equal_levels_get_nothing_and_a_few_that_stand_out_keep_their_size():
    noise, variances = np.random.default_rng(0).normal(0, 0.2, 2000), np.full(2000, 0.04)
    assert not posterior_means(3 + noise, variances).any()
    truth = np.where(np.arange(2000) < 200, np.tile([1.5, -1.5], 1000), 0)
    assert np.std(posterior_means(truth + noise, variances) - truth) < 0.08


def test_fixed_effects_equal_least_squares_on_indicators():
    frame, _ = with_sites(1500, site=30, ward=45)
    cohort = load_cohort(frame)
    start = {3: np.zeros((30, 1)), 4: np.zeros((45, 1))}
    effects = fit_levels(cohort.examples(), start, logistic=False, pooled=False)
    rows, indicators = all_rows(cohort), pd.get_dummies(frame[["site", "ward"]]).to_numpy(float)
    plain = indicators @ np.linalg.lstsq(indicators, rows.y)[0]
    ours = sum(effects[index][rows.x[:, index].astype(int), 0] for index in start)
    assert ours == pytest.approx(plain, abs=1e-4)


def test_a_difference_between_arms_is_taken_within_each_level():
    frame, _ = with_sites(1500, site=30)
    cohort = load_cohort(frame)
    rows, start = all_rows(cohort), {3: np.zeros((30, 1))}
    examples = cohort.examples(lambda b: b.examples(b.y, multipliers=b.arm[:, None] - 0.5))
    effects = fit_levels(examples, start, logistic=False, pooled=False)
    means = pd.Series(rows.y).groupby([rows.x[:, 3], rows.arm]).mean().unstack()
    assert effects[3][:, 0] == pytest.approx(means[1] - means[0], abs=1e-6)


def test_three_categories_at_once_beside_a_line(too_large_for_a_task):
    frame, truth = with_sites(12_000, site=40, ward=300, doctor=1200)
    cohort = load_cohort(frame)
    fit = additive_regression(cohort.examples(), SplineSpec(shapes_for(cohort.examples())))
    x = all_rows(cohort).x
    found = sum(columns.predict(x, weights) for columns, weights in fit.terms(np.ones((1, 1))))
    # Without pooling, 1,540 coefficients would leave an error of 0.36.
    assert np.std(found[:, 0] * cohort.info.outcome.unit - truth) < 0.36
    assert fit.clear_features() == {0, 3, 4, 5}
