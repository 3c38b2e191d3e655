"""Each of the five methods against a plain calculation of the paper's formula."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.svm import SVC

import itr_dask
from tests.cohorts import error_rate, fit, scores, trial

COMPARISON = ["q-learning", "l1-pls", "d-learning", "owl-linear", "owl-rbf"]
FRAME = trial(300, share=0.7)
RAW = FRAME[["x1", "x2", "x3"]].to_numpy()
X = (RAW - RAW.mean(axis=0)) / RAW.std(axis=0)
A, Y = 2 * FRAME.arm.to_numpy() - 1, FRAME.y.to_numpy()
INVERSE = np.where(A == 1, 1 / 0.7, 1 / 0.3)
OWL_WEIGHT = (Y - Y.min()) * INVERSE / ((Y - Y.min()) @ INVERSE)


def score(method, **param):
    return scores(fit(FRAME, method=method, propensity="0=0.3,1=0.7", param=param), FRAME)[:, 0]


def test_q_learning(too_large_for_a_task):
    treated, control = (LinearRegression().fit(X[a == A], Y[a == A]).predict(X) for a in (1, -1))
    assert score("q-learning") == pytest.approx(treated - control, abs=1e-5)


def test_l1_pls(too_large_for_a_task):
    def basis(a):
        return np.c_[X, a, X * a[:, None]]

    model = Lasso(0.05 * Y.std(), tol=1e-10).fit(basis(A), Y)
    expected = model.predict(basis(A**0)) - model.predict(basis(-(A**0)))
    assert score("l1-pls", penalty=0.05) == pytest.approx(expected, abs=1e-4)


def test_d_learning(too_large_for_a_task):
    plain = LinearRegression().fit(X, 2 * Y * A, INVERSE)
    assert score("d-learning") == pytest.approx(plain.predict(X), abs=1e-5)
    lasso = Lasso(0.1 * Y.std(), tol=1e-10).fit(X, 2 * Y * A, INVERSE)
    assert score("d-learning", penalty=0.1) == pytest.approx(lasso.predict(X), abs=1e-4)


@pytest.mark.parametrize(("extra", "searched"), [(7, False), (8, True)])
def test_d_learning_takes_the_lasso_above_ten_features(extra, searched):
    noise = {f"n{i}": np.random.default_rng(i).normal(size=300) for i in range(extra)}
    rule = fit(FRAME.assign(**noise), method="d-learning", tune=True)
    assert (rule.summary_["params"]["penalty"] > 0) == searched == (len(rule.search_) > 0)


def test_owl_linear_minimises_the_weighted_hinge_loss():
    def risk(beta):
        hinge = np.maximum(1 - A * (beta[0] + X @ beta[1:]), 0)
        return OWL_WEIGHT @ hinge + 0.05 * beta[1:] @ beta[1:]

    ours = np.linalg.lstsq(np.c_[A**0, X], score("owl-linear", penalty=0.05))[0]
    options = {"xatol": 1e-7, "fatol": 1e-9}
    best = minimize(risk, np.full(4, 0.3), method="Nelder-Mead", options=options)
    assert risk(ours) <= best.fun + 1e-4


def test_owl_rbf_takes_the_median_distance_as_bandwidth():
    kept = OWL_WEIGHT > 0
    machine = SVC(gamma=0.5 / np.median(pdist(X)) ** 2, C=500).fit(
        X[kept], A[kept], OWL_WEIGHT[kept]
    )
    assert score("owl-rbf", penalty=0.001) == pytest.approx(machine.decision_function(X), abs=0.01)


@pytest.mark.parametrize("method", COMPARISON)
def test_each_tunes_saves_scores_and_evaluates(method, tmp_path):
    frame = trial().assign(site=list("abc") * 200)
    new = trial(900, seed=5).assign(site=list("abc") * 300)
    rule = fit(frame, method=method, tune=True, folds=3)
    rule.save(tmp_path / "model")
    loaded = itr_dask.load(tmp_path / "model")
    np.testing.assert_array_equal(scores(loaded, new), scores(rule, new))
    assert np.mean(loaded.predict(new) != (new.x1 > 0)) < 0.15
    assert itr_dask.evaluate(loaded, new, propensity="randomized")["verdict"] == "personalize"


def test_a_repeated_column_does_not_upset_least_squares():
    frame = trial()
    twin = frame.assign(again=2 * frame.x1)
    np.testing.assert_allclose(
        scores(fit(twin, method="q-learning"), twin),
        scores(fit(frame, method="q-learning"), frame),
        atol=1e-5,
    )
    assert error_rate(fit(frame, method="q-learning")) < 0.05


def test_owl_refuses_what_it_cannot_take():
    with pytest.raises(itr_dask.InputError, match="owl-rbf handles up to 10,000 rows"):
        fit(trial(10_001), method="owl-rbf")
    with pytest.raises(itr_dask.InputError, match="owl-linear handles 2 arms"):
        fit(trial().assign(arm=[0, 1, 2] * 200), method="owl-linear")
