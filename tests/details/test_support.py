"""Who counts as unlike the patients of training, and what --cautious then does."""

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import codes, fit, trial

VALIDATED = {"method": "q-learning", "validate": True, "outer_folds": 2}
USUAL = {"x1": 0.5, "x2": 0.0, "x3": 0.0, "twin": 0.0, "age": 25, "stage": "I", "lab": 1.0}
USUAL |= {"male": False, "pregnant": True}


@pytest.fixture(scope="module")
def rule():
    random, frame = np.random.default_rng(0), trial(2000)
    frame = frame.assign(
        twin=frame.x2 + random.normal(0, 0.1, 2000),
        age=random.uniform(20, 30, 2000) + 50 * (random.random(2000) < 0.5),
        stage=random.choice(["I", "II", None], 2000),
        male=(male := random.random(2000) < 0.5),
        pregnant=~male & (random.random(2000) < 0.1),
        lab=np.where(random.random(2000) < 0.1, np.nan, random.normal(size=2000)),
    )
    return fit(frame, **VALIDATED)


@pytest.mark.parametrize(
    ("change", "supported"),
    [
        ({}, True),
        ({"lab": np.nan, "stage": None}, True),
        ({"x2": 0.9, "twin": 0.9, "x3": 1.05}, True),
        ({"x3": 1.5}, False),
        ({"x3": np.nan}, False),
        ({"age": 50}, False),
        ({"stage": "IV"}, False),
        ({"male": True}, False),
        ({"x2": 0.9, "twin": -0.9}, False),
    ],
)
def test_new_values_and_new_combinations_lack_support(rule, change, supported):
    assert rule.details(pd.DataFrame([USUAL | change])).supported.tolist() == [supported]


def guideline(rows, seed):
    """Nobody with x2 above 0.6 gets arm 1."""
    frame = trial(rows, seed)
    chance = np.where(frame.x2 > 0.6, 0.002, 0.5)
    arm = (np.random.default_rng(seed + 1).random(rows) < chance).astype(int)
    return frame.assign(arm=arm, y=frame.y + 2 * np.sign(frame.x1) * (arm - frame.arm), p=chance)


@pytest.mark.parametrize("propensity", ["estimate", "1=column:p"])
def test_patients_who_never_got_an_arm_lack_support(propensity):
    rule = fit(guideline(3000, 0), **VALIDATED, propensity=propensity, features="x1,x2,x3")
    new = trial(2000, seed=5)
    with pytest.warns(UserWarning, match="unsupported-rows"):
        supported = rule.details(new).supported
    assert supported[new.x2 > 0.65].mean() < 0.02
    assert supported[new.x2 < 0.55].mean() > 0.99


def test_an_arm_that_is_rare_for_everyone_takes_no_support_away():
    rule = fit(trial(3000, share=0.03), **VALIDATED)
    assert rule.details(trial(500, seed=5)).supported.all()


def test_cautious_scoring_leaves_a_gap_that_takes_no_budget(itr, tmp_path):
    fit(trial(), **VALIDATED).save(tmp_path / "model")
    new = trial(400, seed=5)
    new.loc[:99, "x1"] = 9
    new.to_parquet(tmp_path / "new.parquet")
    call = ["score", tmp_path / "model", tmp_path / "new.parquet", "--overwrite", "--json"]
    result = itr(*call, "--cautious", "--budget", 0.1, "--out", tmp_path / "out").json
    recommended = pd.read_parquet(tmp_path / "out").recommended
    assert recommended.isna().tolist() == [True] * 100 + [False] * 300
    assert recommended.sum() == 40
    assert result["shares"] == {"0": 0.65, "1": 0.1}
    assert "100 of 400 rows" in codes(result)["unsupported-rows"]
    itr(*call, "--details", "--out", tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out").recommended[:100].eq(1).all()


@pytest.mark.parametrize("arms", [[0, 1], [0.5, 1.5], [False, True], ["a", "b"]])
def test_gaps_keep_the_arms_own_labels(arms):
    frame = trial()
    rule = fit(frame.assign(arm=np.array(arms)[frame.arm]), **VALIDATED)
    new = pd.DataFrame({"x1": [-0.5, 0.5, 9], "x2": 0.0, "x3": 0.0}, index=[7, 7, 3])
    with pytest.warns(UserWarning, match="unsupported-rows"):
        found = rule.predict(new, cautious=True)
    assert (found.dropna().tolist(), found.index.tolist()) == (arms, [7, 7, 3])
