import numpy as np
import pandas as pd
import pytest

import itr_dask
from benchmarks.many_arms import four_arms, regret
from itr_dask.methods.auto.r_loss import RLoss
from tests.cohorts import fit, resize, scores
from tests.real_data import real_file

LEAST_SQUARES = ["q-learning", "l1-pls", "d-learning"]


@pytest.mark.parametrize("method", ["auto", "indirect", "direct-1", "direct-2", *LEAST_SQUARES])
def test_very_unequal_noise_does_not_hide_the_best_mean(method):
    random = np.random.default_rng(0)
    arm = random.integers(3, size=15_000)
    y = np.array([0, 1, 0.6])[arm] + np.array([0.1, 5, 0.1])[arm] * random.normal(size=15_000)
    frame = pd.DataFrame({"x": random.integers(2, size=15_000), "arm": arm, "y": y})
    rule = fit(frame, method=method)
    assert set(rule.predict(frame)) == {1}
    if method not in ("direct-2", "l1-pls"):  # A margin, and a shrunken estimate.
        assert scores(rule, frame).mean(axis=0) == pytest.approx([1, 0.6], abs=0.2)


@pytest.mark.slow
def test_a_confounded_four_arm_cohort_from_end_to_end(tmp_path):
    frame, _ = four_arms(4000, seed=0)
    new, means = four_arms(3000, seed=1)
    rule = fit(frame, method="auto", propensity="estimate", reference="C")
    rule.save(tmp_path / "m")
    rule = itr_dask.load(tmp_path / "m")
    assert list(rule.decision_function(new)) == ["score_A", "score_B", "score_D"]
    assert regret(rule.predict(new), means) < 0.1
    summary = itr_dask.evaluate(rule, new)
    assert summary["verdict"] == "personalize"
    for arm, interval in summary["arm_values"].items():
        assert abs(interval["estimate"] - means[arm].mean()) < 3 * interval["se"]


@pytest.mark.parametrize("method", ["direct-1", "direct-2"])
def test_vector_objectives_agree_between_placements(client, monkeypatch, method):
    frame = four_arms(2000, seed=0)[0].round(1)
    options = {"method": method, "param": {"n_estimators": 5, "max_depth": 2}}
    task = fit(frame, **options)
    resize(monkeypatch, task_bytes=0)
    np.testing.assert_allclose(scores(fit(frame, **options), frame), scores(task, frame), atol=1e-5)


def test_the_projected_error_against_finite_differences():
    random = np.random.default_rng(0)
    margin, target, weight = (
        random.normal(size=(9, 3)),
        random.normal(size=(9, 3)),
        random.random(9),
    )
    length = np.linalg.norm(target, axis=1)

    def loss(at):
        return weight * ((at * target).sum(axis=1) / length - length) ** 2

    gradient, hessian = RLoss(3).derivatives(margin, target, weight[:, None])
    for output, step in enumerate(0.01 * np.eye(3)):
        below, here, above = (loss(margin + k * step) for k in (-1, 0, 1))
        assert gradient[:, output] == pytest.approx((above - below) / 0.02)
        assert hessian[:, output] == pytest.approx((above - 2 * here + below) / 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "options", "reference"),
    [
        (
            "actg175.txt",
            {
                "treatment": "arms",
                "outcome": "cd420",
                "exclude": "pidnum,treat,offtrt,cd496,r,cd820,cens,days",
            },
            {"0": 336.1, "1": 403.2, "2": 372.0, "3": 374.3},
        ),
        (
            "hillstrom.csv.gz",
            {"treatment": "segment", "outcome": "visit", "exclude": "conversion,spend"},
            {"Mens E-Mail": 0.1828, "Womens E-Mail": 0.1514, "No E-Mail": 0.1062},
        ),
        (
            "colon.csv",
            {"treatment": "rx", "outcome": "time", "event": "status", "horizon": 1825}
            | {"where": "etype == 2", "id": "id"},
            {"Obs": 1338.5, "Lev": 1322.4, "Lev+5FU": 1449.9},
        ),
    ],
)
def test_arm_values_of_real_trials(file, options, reference):
    rule = itr_dask.train(real_file(file), **options, propensity="randomized", method="q-learning")
    for arm, value in reference.items():
        interval = rule.summary_["arm_values"][arm]
        assert abs(interval["estimate"] - value) < 2 * interval["se"]
