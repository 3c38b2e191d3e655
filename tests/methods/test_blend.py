"""The weights of auto's members, against a plain calculation on the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from itr_dask.engine import ClusterRunner
from itr_dask.methods.auto.blend import earned_weights, r_loss_gram
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.terms.design import Design, Term
from tests.cohorts import all_rows, load_cohort, with_outcome_hat, with_propensities

PRIOR = {"good": (0.5, 0.25), "partial": (0.3, 0.25), "wrong": (0.2, 0.5), "faint": (0.4, 0.1)}
# The slopes of each member's score on x1, x2 and x3.
SLOPES = np.array([[1.0, 0, 0.5], [0.5, 1, 0], [-1, 0, 1], [0, 0, 0.02]])


@pytest.mark.parametrize("arms", [2, 3])
def test_they_minimise_the_penalised_r_loss(arms, client, too_large_for_a_task):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(900, 3)), columns=["x1", "x2", "x3"])
    frame["arm"] = np.argmax(np.outer(frame.x3, range(arms)) + random.gumbel(size=(900, arms)), 1)
    frame["y"] = frame.x3 + frame.arm * (1 + frame.x1 + frame.x2 / 2) + random.normal(size=900)
    frame["y"] += frame.x2.abs() * random.normal(size=900)
    cohort = load_cohort(frame, ClusterRunner(client), propensity="estimate")
    cohort = with_outcome_hat(with_propensities(cohort))
    design = Design(tuple(Term(feature, "value") for feature in range(3)))
    members = [LinearMember(design, np.outer([0, *each], range(1, arms))) for each in SLOPES]
    found = earned_weights(r_loss_gram(cohort, [Decision.of(each) for each in members]), PRIOR)

    rows = all_rows(cohort)
    overlap = 1 / rows.propensity[np.arange(900), rows.arm] / (1 / rows.propensity).sum(axis=1)
    residual = rows.y - rows.outcome_hat.mean(axis=1)

    def centred(values):
        """The arms' average effects are free, and add up to nothing."""
        effects, root = pd.get_dummies(rows.arm).to_numpy() - 1 / arms, np.sqrt(overlap)
        return values - effects @ np.linalg.lstsq(effects * root[:, None], values * root)[0]

    def advantage(weights):
        return centred(rows.x @ (weights @ SLOPES) * (rows.arm - (arms - 1) / 2))

    def loss(weights):
        return overlap @ (centred(residual) - advantage(weights)) ** 2

    noise = min(map(loss, np.eye(4))) * (overlap @ overlap) / overlap.sum() ** 2
    errors = (overlap * (rows.y - rows.outcome_hat[np.arange(900), rows.arm])) ** 2
    squares = [advantage(each) ** 2 for each in np.eye(4)]
    noisier = [np.average(s, weights=errors) / np.average(s, weights=overlap) for s in squares]
    assert noisier[1] > 1.3
    means, spreads = np.array(list(PRIOR.values())).T
    best = minimize(
        lambda w: loss(w) / noise + np.maximum(noisier, 1) @ ((w - means) / spreads) ** 2,
        means,
        bounds=[(0, None)] * 4,
    )
    assert [found.get(name, 0) for name in PRIOR] == pytest.approx(best.x, abs=1e-3)
    assert "wrong" not in found
    assert found["faint"] == pytest.approx(0.4, abs=0.02)
