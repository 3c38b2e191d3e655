import numpy as np
import pytest
import xgboost
from scipy.special import log_softmax

from itr_dask.engine import BoostSpec, Examples
from itr_dask.engine.rounds import run_rounds
from itr_dask.methods.coding import vertices
from itr_dask.methods.losses import Deviance, SoftmaxDeviance, SquaredError


def squared(margin, target):
    return ((margin - target) ** 2).sum(axis=1)


def deviance(margin, target):
    return np.log(1 + np.exp(-2 * target * margin))[:, 0]


def softmax_deviance(margin, target):
    logs = log_softmax(margin @ vertices(4).T, axis=1)
    received = logs[np.arange(len(logs)), np.abs(target[:, 0]).astype(int) - 1]
    return -np.where(target[:, 0] > 0, received, logs.sum(axis=1) - received)


@pytest.mark.parametrize(
    ("loss", "formula", "targets", "columns"),
    [
        (SquaredError(), squared, [-1.3, 0.2, 4.0], 1),
        (SquaredError(3), squared, [-1.3, 0.2, 4.0], 3),
        (Deviance(), deviance, [-1.0, 1.0], 1),
        (SoftmaxDeviance(4), softmax_deviance, [-4.0, -3, -2, -1, 1, 2, 3, 4], 1),
    ],
)
def test_derivatives_match_finite_differences(loss, formula, targets, columns):
    random = np.random.default_rng(0)
    margin, weight = random.normal(size=(50, loss.outputs)), random.uniform(0.1, 3, 50)
    target = random.choice(targets, (50, columns))
    gradient, hessian = loss.derivatives(margin, target, weight[:, None])
    for output, step in enumerate(1e-4 * np.eye(loss.outputs)):
        below, here, above = (weight * formula(margin + k * step, target) for k in (-1, 0, 1))
        assert gradient[:, output] == pytest.approx((above - below) / 2e-4, abs=1e-6)
        assert hessian[:, output] == pytest.approx((above - 2 * here + below) / 1e-8, abs=1e-4)


def test_softmax_deviance_is_the_papers_deviance_for_two_arms():
    random = np.random.default_rng(0)
    margin, weight = random.normal(size=(40, 1)), random.uniform(size=(40, 1))
    arm, sign = random.integers(2, size=(40, 1)), random.choice([-1.0, 1.0], (40, 1))
    general = SoftmaxDeviance(2).derivatives(margin, sign * (arm + 1), weight)
    paper = Deviance().derivatives(margin, sign * (2 * arm - 1), weight)
    np.testing.assert_allclose(general, paper, atol=1e-12)


def test_large_margins_do_not_overflow():
    margin = np.array([[-1e30], [1e30]], dtype=np.float32)
    with np.errstate(all="raise"):
        gradient, hessian = Deviance().derivatives(margin, np.ones((2, 1)), np.ones((2, 1)))
    assert gradient[:, 0].tolist() == [-2, 0]
    assert not hessian.any()


@pytest.mark.parametrize("arms", [2, 3, 7])
def test_vertices_are_unit_vectors_at_equal_angles(arms):
    expected = np.where(np.eye(arms), 1, -1 / (arms - 1))
    np.testing.assert_allclose(vertices(arms) @ vertices(arms).T, expected, atol=1e-12)


@pytest.mark.parametrize("outputs", [1, 3])
def test_our_loop_gives_the_trees_of_xgboost_train(outputs):
    random = np.random.default_rng(0)
    x = np.column_stack([random.normal(size=300), random.integers(6, size=300)])
    params = {"n_estimators": 20, "max_depth": 3, "subsample": 0.7}
    spec = BoostSpec(SquaredError(outputs), params, (False, True), seed=3)
    target = x[:, :1] + x[:, 1:] % 2 + random.normal(size=(300, outputs))
    arrays = spec.for_xgboost(Examples.of(x, target, x[:, 1] + 1))
    matrix = xgboost.QuantileDMatrix(**arrays, **spec.matrix_options())
    theirs = xgboost.train(spec.booster_params(), matrix, **spec.training_options())
    ours = run_rounds(spec.booster_params(), matrix, 20, spec.training_options()["obj"])
    assert ours.get_dump() == theirs.get_dump()
    np.testing.assert_array_equal(ours.inplace_predict(x), theirs.inplace_predict(x))
