import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.engine.partitions import Partitions
from itr_dask.policy.budget import Claims, find_cutoff
from tests.cohorts import fit, observational, scores, trial, write_parts


def graded(rows=3000, seed=0):
    """The benefit of arm 1 is 1 + 2·x1."""
    frame = trial(rows, seed)
    noise = np.random.default_rng(seed + 1).normal(0, 0.5, rows)
    return frame.assign(y=frame.x2 + frame.arm * (1 + 2 * frame.x1) + noise)


@pytest.mark.parametrize("method", ["auto", "indirect", "direct-2", "l1-pls"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cost_moves_the_threshold(method, sign):
    frame = graded(1500).assign(y=lambda f: sign * f.y)
    rule = fit(frame, method=method, cost={1: 1.5}, minimize=sign < 0)
    assert np.mean(rule.predict(frame) == (frame.x1 > 0.25)) > 0.9


def test_values_are_before_costs_and_the_gain_is_after():
    frame = graded()
    free, costly = (fit(frame, method="q-learning", validate=True, cost=c) for c in ({}, ["1=1.5"]))
    np.testing.assert_allclose(scores(costly, frame), scores(free, frame) - 1.5)
    summary = costly.summary_
    assert summary["arm_values"] == free.summary_["arm_values"]
    assert (free.summary_["best_arm"], summary["best_arm"]) == ("1", "0")
    new = itr_dask.evaluate(costly, graded(seed=5), propensity="randomized")
    net = new["value"]["estimate"] - 1.5 * new["shares"]["1"] - new["arm_values"]["0"]["estimate"]
    assert new["gain"]["estimate"] == pytest.approx(net)


def test_the_search_maximises_the_value_net_of_costs():
    options = {"method": "l1-pls", "tune": True, "folds": 3}
    free, costly = (fit(graded(), cost=dict.fromkeys([0, 1], c), **options) for c in (0, 2))
    assert costly.search_["value"].to_numpy() == pytest.approx(free.search_["value"] - 2)


def test_a_cost_must_name_an_arm():
    with pytest.raises(itr_dask.InputError, match="`cost` names '2', which is not an arm"):
        fit(trial(), cost={2: 1})


@pytest.mark.parametrize("share", [0, 0.07, 0.29, 0.5, 1])
@pytest.mark.parametrize("digits", [0, 9])
def test_the_budget_is_filled_from_the_top_in_any_partitioning(share, digits):
    gain, row = np.random.default_rng(0).normal(0.5, 1, 100).round(digits), np.arange(100)
    everyone = Claims.of(gain[:, None], row)
    cuts = [slice(0, 0), slice(0, 13), slice(13, 100)]
    parts = Partitions.of(*(Claims.of(gain[c, None], row[c]) for c in cuts))
    cutoff = find_cutoff(parts.total_of, share, 0)
    admitted = cutoff.admits(everyone)
    assert admitted.sum() == min(round(100 * share), (gain > 0).sum())
    assert gain[admitted].min(initial=np.inf) >= gain[~admitted].max()
    assert cutoff == find_cutoff(Partitions.of(everyone).total_of, share, 0)


@pytest.mark.slow
def test_the_command_and_python_spend_a_budget_alike(itr, tmp_path):
    frame = graded(1000)
    rule = fit(frame, method="indirect", param={"n_estimators": 1, "max_depth": 1})
    rule.save(tmp_path / "m")
    data = write_parts(frame, tmp_path / "d", [10, 0, 600, 390])
    assert itr("score", tmp_path / "m", data, "--budget", 0.2, "--out", tmp_path / "s").code == 0
    written = pd.read_parquet(tmp_path / "s")
    assert written.score_1.nunique() <= 4
    assert written.recommended.sum() == 200
    assert written.recommended[:500].sum() == pytest.approx(100, abs=25)
    assert written.recommended.equals(rule.predict(frame, budget=0.2))
    lazy = rule.predict(dd.read_parquet(data), budget=0.2)
    assert lazy.compute().tolist() == written.recommended.tolist()
    assert lazy.tail(50).tolist() == written.recommended.tail(50).tolist()


def test_evaluation_within_a_budget():
    rule, new = fit(observational(), method="q-learning"), graded(seed=3)
    summary = itr_dask.evaluate(rule, new, propensity="0=0.5,1=0.5", budget=0.25)
    assert summary["shares"]["1"] == pytest.approx(0.25)
    follows = rule.predict(new, budget=0.25) == new.arm
    assert summary["ipw_value"]["estimate"] == pytest.approx(new.y[follows].mean())
    # The top quarter gains 2.5 on average, and a random quarter 1.
    over_random = summary["budget"]["gain_over_random"]
    assert abs(over_random["estimate"] - 0.25 * 1.5) < 2.5 * over_random["se"]


def test_a_margin_cannot_spend_a_budget():
    with pytest.raises(itr_dask.InputError, match="direct-2 says only which arm is better"):
        fit(trial()).predict(trial(), budget=0.1)
