import numpy as np
import pytest

from itr_dask.policy.terms.basis import Basis, Evaluator
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import fit_spline
from itr_dask.regression.spline.shapes import candidate_shapes
from itr_dask.regression.spline.shrinkage import shrinkage_factors


def test_a_features_shapes_are_standardised_and_uncorrelated():
    x = np.random.default_rng(0).gamma(3, size=(2000, 1))
    values = Evaluator(candidate_shapes(x, [False]))(x)
    np.testing.assert_allclose(values @ values.T / 2000, np.eye(5), atol=1e-9)


def test_shapes_follow_their_knots_and_go_flat_beyond_them():
    random = np.random.default_rng(0)
    x = np.column_stack([random.gamma(2, size=500), random.integers(4, size=500)])
    x[::7] = np.nan
    shapes, new = candidate_shapes(x, [False, True]), np.vstack([x, [[-9, 7], [99, 0]]])
    for shape, values in zip(shapes, Evaluator(shapes)(new), strict=True):
        column = new[:, shape.feature]
        plain = np.interp(column, shape.knots, shape.values)
        assert values == pytest.approx(np.where(np.isnan(column), shape.if_missing, plain))


def test_belief_adapts_to_few_strong_effects_and_to_many_weak_ones():
    random, one_class = np.random.default_rng(0), np.zeros(400, dtype=int)
    for effects, bound in ((np.arange(400) < 8, 0.08), (random.normal(0, 0.15, 400), 0.8)):
        estimates = effects + random.normal(0, 0.1, 400)
        shares = shrinkage_factors(estimates, np.full(400, 0.01), one_class, np.array([0.1]))
        assert np.mean((shares * estimates - effects) ** 2) < bound * 0.01


def test_it_finds_a_curve_and_a_pair_among_noise_and_merges_exactly():
    random = np.random.default_rng(0)
    x, ones = random.uniform(-1, 1, (800, 30)), np.ones(800)
    truth, shapes = 2 * x[:, 3] ** 2 + 2 * x[:, 7] * x[:, 20], candidate_shapes(x, [False] * 30)
    targets = [truth + random.normal(0, 0.5, 800) for _ in range(2)]
    fits = [
        fit_spline(SplineSpec(shapes), x, ones[:, None], target, ones).smooth for target in targets
    ]
    each = [fit.basis.predict(x, fit.weights(1)) for fit in fits]
    assert np.std(each[0][:, 0] - truth) < 0.08
    basis, weights = Basis.merge([(fit.basis, fit.weights(1)) for fit in fits])
    np.testing.assert_allclose(basis.predict(x, weights), each[0] + each[1], atol=1e-10)


def test_a_code_gets_one_indicator_and_a_pooled_category_none():
    random = np.random.default_rng(0)
    x = np.column_stack([random.random(500) < 0.03, random.integers(40, size=500)]).astype(float)
    _, code = candidate_shapes(x, [False, True], pooled=[1])
    assert (code.feature, code.order, code.knots) == (0, 0, (0, 1))


def test_noisy_rows_with_rare_codes_do_not_pass_for_effects():
    random = np.random.default_rng(0)
    x, ones = (random.random((6000, 30)) < np.geomspace(0.3, 0.004, 30)) * 1.0, np.ones(6000)
    target = 0.5 * x[:, 0] + random.normal(size=6000) * (0.5 + x[:, 12:].sum(axis=1))
    fit = fit_spline(SplineSpec(candidate_shapes(x, [False] * 30)), x, ones[:, None], target, ones)
    found = fit.smooth.basis.predict(x, fit.smooth.coefficients)
    assert np.std(found - 0.5 * x[:, 0]) < 0.06
