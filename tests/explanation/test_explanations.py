import re

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

import itr_dask
from benchmarks.many_arms import four_arms
from itr_dask.cli.summary_text import describe_rule
from itr_dask.experiments.scenarios import Simulation
from itr_dask.explanation.tree_search import TreeSearch
from itr_dask.model.manifest import StoredSummary
from itr_dask.policy import Feature
from itr_dask.policy.simple import recommend
from tests.cohorts import BOOSTING, fit, scores, trial, write_parts


def simulated(scenario, rows):
    frame = Simulation(scenario, 6).rows(0, rows)
    return frame.rename(columns={"treatment": "arm", "outcome": "y"})


@pytest.mark.parametrize("method", ["auto", *BOOSTING, "l1-pls"])
@pytest.mark.parametrize("arms", [2, 4])
def test_contributions_add_up_to_the_score(method, arms, tmp_path):
    frame = trial(500) if arms == 2 else four_arms(500, 0)[0]
    frame = frame.assign(site=["a", "b", "c", None, "a"] * 100, x2=frame.x2.where(frame.x3 < 0.6))
    fit(frame, method=method, cost={frame.arm[0]: 0.2}).save(tmp_path / "m")
    rule = itr_dask.load(tmp_path / "m")
    parts, names = rule.explain(frame), [*rule.summary_["features"], "bias"]
    for arm, score in zip(rule.summary_["arms"][1:], scores(rule, frame).T, strict=True):
        total = parts[[f"shap_{arm}_{name}" for name in names]].sum(axis=1)
        assert total.to_numpy() == pytest.approx(score, abs=1e-4)
    assert parts.shape[1] == (arms - 1) * len(names)


def test_contributions_add_up_for_a_yes_no_outcome():
    frame = trial(800).assign(y=lambda f: f.y > 1)
    rule = fit(frame, method="auto")
    assert rule.explain(frame).sum(axis=1).to_numpy() == pytest.approx(
        scores(rule, frame)[:, 0], abs=1e-4
    )


def test_a_linear_rules_contributions_are_its_centred_terms():
    frame = trial().assign(site=["a", "a", "b"] * 200)
    rule = fit(frame, method="q-learning")
    slope = np.diff(scores(rule, frame[:2].assign(x1=[0, 1], x2=0, x3=0))[:, 0])
    parts = rule.explain(frame)
    assert parts.shap_1_x1.to_numpy() == pytest.approx(
        slope * (frame.x1 - frame.x1.mean()), abs=1e-5
    )
    assert parts.shap_1_site.mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", *BOOSTING])
def test_what_modifies_the_effect_leads_and_not_what_drives_the_outcome(method):
    first, second, *others = fit(simulated(4, 2000), method=method).summary_["drivers"]
    assert {first["feature"], second["feature"]} == {"x1", "x2"}
    assert all(other["importance"]["1"] < second["importance"]["1"] / 4 for other in others)
    shape = [point["contribution"]["1"] for point in first["shape"]]
    assert shape[0] < 0 < shape[len(shape) // 2]
    assert min(point["rows"] for point in first["shape"]) >= 10


def test_score_explain_streams_under_the_users_names(itr, tmp_path):
    frame = trial().rename(columns={"x1": "dose [mg] < é"})
    rule = fit(frame)
    rule.save(tmp_path / "m")
    data = write_parts(frame, tmp_path / "d", [250, 0, 350])
    assert itr("score", tmp_path / "m", data, "--explain", "--out", tmp_path / "s").code == 0
    written = pd.read_parquet(tmp_path / "s")
    assert list(written)[:3] == ["recommended", "score_1", "shap_1_dose [mg] < é"]
    pd.testing.assert_frame_equal(written.iloc[:, 2:], rule.explain(frame))


def test_what_cannot_be_explained_is_refused():
    with pytest.raises(itr_dask.InputError, match="owl-rbf"):
        fit(trial(100), method="owl-rbf").explain(trial())
    frame = trial().rename(columns={"x1": "bias"})
    with pytest.raises(itr_dask.InputError, match=r"the feature 'bias' and one from .* the bias"):
        fit(frame).explain(frame)


def conditions(node):
    return (
        []
        if "arm" in node
        else [node["condition"], *conditions(node["yes"]), *conditions(node["no"])]
    )


def test_the_readable_tree_finds_both_thresholds_and_is_as_good_as_the_rule():
    summary = fit(simulated(1, 2000), validate=True).summary_
    simple = summary["simple_rule"]
    found = dict(condition.split(" <= ") for condition in conditions(simple["tree"]))
    assert {name: float(at) for name, at in found.items()} == pytest.approx(
        {"x1": 0.5, "x2": -0.5}, abs=0.05
    )
    lost = summary["value"]["estimate"] - simple["value"]["estimate"]
    assert simple["full_rule_adds"]["estimate"] == pytest.approx(lost)
    assert abs(lost) < 0.02
    text = describe_rule(TypeAdapter(StoredSummary).validate_python(summary))
    assert re.search(r"if x\d <= -?0\.\d{1,4}: give arm -1 \(\d+% of rows\)", text)
    assert len(text.splitlines()) <= 20


def test_the_readable_tree_speaks_of_categories_gaps_and_dates():
    random, frame = np.random.default_rng(0), trial(3000)
    frame["site"] = random.choice(list("abcde"), 3000)
    frame["seen"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        random.integers(20, size=3000), "D"
    )
    frame["seen"] = frame.seen.where(random.random(3000) < 0.8)
    helped = frame.site.isin(["b", "d"]) & ~(frame.seen > "2024-01-08")
    frame["y"] = np.where(frame.arm == helped, 1, -1) + random.normal(0, 0.5, 3000)
    found = set(
        conditions(fit(frame, validate=True, outer_folds=2).summary_["simple_rule"]["tree"])
    )
    assert "seen <= 2024-01-08 (or is missing)" in found
    assert found & {"site is one of b, d", "site is one of a, c, e"}


def test_noise_gives_a_leaf_and_no_credit():
    frame = trial(1000).assign(y=np.random.default_rng(2).normal(size=1000))
    simple = fit(frame, method="q-learning", validate=True).summary_["simple_rule"]
    assert simple["gain"]["low"] <= 0
    assert len(conditions(simple["tree"])) <= 1


def test_a_pattern_that_no_single_split_shows_is_found():
    x = np.random.default_rng(0).uniform(-1, 1, (2000, 5)).astype(np.float32)
    best = (x[:, 1] * x[:, 3] > 0).astype(int)
    features = [Feature(f"x{i}", "number", 0.0, sd=0.6) for i in range(5)]
    tree = TreeSearch(features, x, np.eye(2)[best], np.zeros((2000, 2)), range(5)).best()
    assert np.mean(recommend(tree, x) == best) > 0.995


def test_the_shape_of_a_driver_goes_by_the_sampling_weights():
    frame = trial(400).assign(w=lambda f: np.where(f.index % 2, 9.0, 1.0))
    rule = fit(frame, method="q-learning", weight="w")
    shape = next(each for each in rule.summary_["drivers"] if each["feature"] == "x1")["shape"]
    lowest = frame.nsmallest(shape[0]["rows"], "x1")
    expected = np.average(rule.explain(lowest).shap_1_x1, weights=lowest.w)
    assert shape[0]["at"] == pytest.approx(np.average(lowest.x1, weights=lowest.w), rel=1e-5)
    assert shape[0]["contribution"]["1"] == pytest.approx(expected, rel=1e-5)
