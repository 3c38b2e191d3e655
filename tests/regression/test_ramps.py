import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import itr_dask
from itr_dask.policy.terms.basis import Evaluator
from itr_dask.regression.ramps import RampSearch
from itr_dask.regression.spline.shapes import candidate_shapes
from tests.cohorts import fit, scores


def search(truth, rows=3000):
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, 5))
    one, *lines = (each for each in candidate_shapes(x, [False] * 5) if each.order <= 1)
    smooth, target = Evaluator([one, *lines])(x, np.float32), truth(x) + random.normal(size=rows)
    return x, target, RampSearch(dict(enumerate(x.T)), target, np.ones(rows), smooth).found(lines)


@pytest.mark.parametrize("cut", [0, 1.2])
def test_a_threshold_on_a_sum_is_found_beside_a_stronger_line(cut):
    x, _, ramp = search(lambda x: 2 * (x[:, 0] + 0.6 * x[:, 1] - x[:, 2] > cut) + 2 * x[:, 3])
    assert ramp.features == (0, 1, 2)
    high = ramp.values(dict(enumerate(x.T))) + ramp.mean > 0
    agreeing = np.mean(high == (x[:, 0] + 0.6 * x[:, 1] - x[:, 2] > cut))
    assert max(agreeing, 1 - agreeing) > 0.99


def test_a_gradual_ramp_equals_plain_nonlinear_least_squares():
    x, target, ramp = search(lambda x: 3 * np.tanh(x[:, 0] - x[:, 1] + 0.5))

    def bend(p):
        return np.tanh(p[0] + x[:, :2] @ p[1:3])

    plain = optimize.least_squares(
        lambda p: p[3] * bend(p) + p[4] + x @ p[5:] - target, np.r_[0.5, 1, -1, 3, np.zeros(6)]
    )
    assert abs(np.corrcoef(ramp.values(dict(enumerate(x.T))), bend(plain.x))[0, 1]) > 0.9995


def test_lines_alone_get_none():
    assert search(lambda x: x[:, 0] + x[:, 1] - x[:, 2])[2] is None


def test_a_rule_with_a_ramp_is_stored_and_explained(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(3000, 4))).add_prefix("x")
    benefit = np.where(frame.x0 + frame.x1 - frame.x2 > 0.5, 2, -1)
    frame["arm"] = random.integers(2, size=3000)
    frame["y"] = frame.arm * benefit + random.normal(size=3000)
    fit(frame, method="auto").save(tmp_path / "m")
    rule = itr_dask.load(tmp_path / "m")
    assert np.mean(rule.predict(frame) != (benefit > 0)) < 0.02
    gappy = frame[:40].assign(x1=np.nan)
    with pytest.warns(UserWarning, match="newly-missing"):
        total, score = rule.explain(gappy).sum(axis=1).to_numpy(), scores(rule, gappy)[:, 0]
    assert total == pytest.approx(score, abs=1e-4)
