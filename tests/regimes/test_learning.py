"""The backward pass, and what each decision may see."""

import dask
import numpy as np
import pandas as pd
import pytest

from itr_dask.methods import Method
from tests.cohorts import BOOSTING, LARGE, all_rows, codes, resize
from tests.regimes.courses import THEN, course, errors, fit, true_value, value_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def best_second(history):
    return np.where(history.marker > 0, "add", "keep")


BEST = true_value(lambda h: np.where(h.x > -1, "B", "A"), best_second)
GREEDY = true_value(lambda h: np.where(h.x > 0.5, "B", "A"), best_second)


def test_the_first_rule_looks_ahead(regime):
    assert BEST - GREEDY > 0.25
    assert value_of(regime) > BEST - 0.02
    summary = regime.summary_
    assert (summary["verdict"], summary["best_sequence"]) == ("personalize", ["B", "add"])
    assert summary["trusted"]
    assert [each["treatment"] for each in summary["stages"]] == ["a1", "a2"]
    assert [each["verdict"] for each in summary["stages"]] == ["personalize"] * 2
    assert [each["features"] for each in summary["stages"]] == [
        ["x", "z"],
        ["x", "z", "a1", "marker", "responded"],
    ]


@pytest.mark.parametrize("method", BOOSTING)
def test_each_method_of_the_paper_learns_a_confounded_course(method):
    data = course(3000, confounded=True)
    rule = fit(data, method=method, propensity="estimate", tune=False, validate=False)
    assert value_of(rule) > BEST - 0.12
    assert rule.summary_["stages"][0]["verdict"] is None


def test_no_later_column_moves_the_first_scores(regime):
    new = course(500, seed=5)
    later = [*THEN["a2"], "a2", "a1", "y"]
    shuffled = new.assign(
        **{n: new[n].sample(frac=1, random_state=i).values for i, n in enumerate(later)}
    )
    expected = regime.decision_function(new[["x", "z"]])
    for frame in (new, shuffled):
        pd.testing.assert_frame_equal(regime.decision_function(frame), expected)
    assert not regime.decision_function(shuffled, stage=2).equals(
        regime.decision_function(new, stage=2)
    )


def test_a_fold_has_no_say_in_the_outcomes_that_its_rules_learn_from(monkeypatch):
    """Its later rule alone could carry it there, since the outcome models are held fixed."""
    seen, fit_without = [], Method.fit_without

    def spy(self, fold, cohort, params):
        seen.append((cohort.info.stage_name, fold, all_rows(cohort)))
        decision = fit_without(self, fold, cohort, params)
        # Fold 0 gets the worst rule at the second decision.
        return decision.scaled(-1) if (seen[-1][0], fold.index) == ("a2", 0) else decision

    monkeypatch.setattr(Method, "fit_without", spy)
    fit(course(900))
    means = {fold.index: rows.y.mean() for name, fold, rows in seen if name == "a1"}
    assert means[0] < means[1] - 0.4
    assert means[1] == pytest.approx(means[2], abs=0.03)


def test_three_stages_with_arms_of_their_own():
    random, rows = np.random.default_rng(0), 3000
    frame = pd.DataFrame(random.normal(size=(rows, 3)), columns=["x", "m2", "m3"])
    frame = frame.assign(
        a1=random.random(rows) < 0.5,
        a2=random.choice(["lo", "mid", "hi"], rows),
        a3=np.where(frame.m2 < 1, random.integers(1, 3, rows), np.nan),
    )
    gains = frame.a1 * frame.x + (frame.a2 == "hi") * frame.m2 + (frame.a3 == 2) * frame.m3
    frame["y"] = gains + random.normal(0, 0.3, rows)
    rule = fit(frame, then={"a2": "m2", "a3": "m3"})
    summary = rule.summary_
    assert len(summary["arm_values"]) == 12
    assert errors(summary, {"value": 0.399 * (2 + 0.841)}).max() < 3
    assert summary["stages"][2]["faced"] == pytest.approx(frame.a3.notna().mean())
    assert sum(each["share"] for each in summary["paths"]) == pytest.approx(1)
    assert (rule.predict(frame[["x"]]) == (frame.x > 0)).mean() > 0.9
    third = rule.predict(frame.drop(columns=["a3", "y"]), stage=3)
    assert third.dtype == int
    assert (third == 1 + (frame.m3 > 0)).mean() > 0.95


def test_hidden_confounders_are_adjusted_for_and_never_needed(truths):
    data = course(3000, confounded=True)
    rule = fit(data, propensity="estimate", adjust=["z", "marker"])
    assert [each["adjust"] for each in rule.summary_["stages"]] == [["z"], ["z", "marker"]]
    assert errors(rule.summary_["arm_values"], truths).max() < 3
    assert rule.predict(data[["x", "a1", "responded"]], stage=2).notna().all()


def test_costs_come_off_the_gain_at_the_decision_that_has_them(truths):
    data = course(3000)
    summary = fit(data, cost={"add": 10}).summary_
    assert summary["costs"] == {"a1:A": 0, "a1:B": 0, "a2:add": 10, "a2:keep": 0}
    assert summary["stages"][1]["shares"]["add"] == 0
    # With nothing to gain later, the greedy rule is the best. Values are before costs.
    greedy = true_value(lambda h: np.where(h.x > 0.5, "B", "A"), lambda _: "keep")
    assert errors(summary, {"value": greedy}).max() < 3
    assert errors(summary["arm_values"], truths).max() < 3
    over = {"B then add": greedy - truths["B then add"] + 10 * 2 / 3}
    assert errors(summary["gain_over"], over).max() < 3


def test_minimize_mirrors_the_outcome():
    data = course(600)
    high, low = fit(data).summary_, fit(data.assign(y=-data.y), minimize=True).summary_
    assert low["gain"] == pytest.approx(high["gain"])
    assert low["value"]["estimate"] == pytest.approx(-high["value"]["estimate"])
    assert low["best_sequence"] == high["best_sequence"]


def test_a_yes_no_outcome():
    data = course(2500)
    rule = fit(data.assign(y=np.where(data.y > 0.5, "yes", "no")), method="auto")
    follow = [lambda h, k=k: rule.predict(h, stage=k).to_numpy() for k in (1, 2)]
    truth = (course(50_000, 9, first=follow[0], second=follow[1]).y > 0.5).mean()
    assert errors(rule.summary_, {"value": truth}).max() < 3
    assert (rule.summary_["verdict"], codes(rule.summary_)) == ("personalize", {})
    assert rule.details(data).filter(like="outcome_").stack().between(0, 1).all()


def test_arms_that_exist_only_after_some_first_arm():
    data = course(3000)
    data["a2"] = data.a2.where(data.a1 == "B", data.a2.map({"add": "up", "keep": "wait"}))
    unsaid = fit(data, propensity="estimate").summary_
    assert not unsaid["trusted"]
    assert "--forbid 'a2:" in codes(unsaid)["no-overlap"]
    bans = dict.fromkeys(["add", "keep"], "a1 == 'A'") | dict.fromkeys(["up", "wait"], "a1 == 'B'")
    rule = fit(data, forbid=bans, method="auto")
    assert rule.summary_["trusted"]
    assert list(rule.summary_["arm_values"]) == [
        "A then up",
        "A then wait",
        "B then add",
        "B then keep",
    ]
    given = rule.predict(data, stage=2)
    assert (given.isin(["add", "keep"]) == (data.a1 == "B")).all()
    assert given[data.a1 == "B"].eq("add").mean() > 0.95


def test_a_sequence_that_nobody_can_follow_further_is_named_once():
    data = course(900)
    summary = fit(data.assign(a2=data.a2.where(data.a1 == "B"))).summary_
    assert list(summary["arm_values"]) == ["A then add", "B then add", "B then keep"]


def test_clusters_and_weights():
    data = course(400)
    plain = fit(data).summary_
    copies = pd.concat([data.assign(who=range(400))] * 4)
    clustered = fit(copies, cluster="who").summary_
    for sequence, value in plain["arm_values"].items():
        assert clustered["arm_values"][sequence]["se"] == pytest.approx(value["se"], rel=0.2)
    # Where a stage is nearly tied, the regime's own interval is widened.
    assert 0.8 < clustered["value"]["se"] / plain["value"]["se"] < 1.5
    tilted = fit(data.assign(w=np.exp(data.z)), weight="w", features=["x", "z"]).summary_
    assert errors(tilted, {"value": plain["value"]["estimate"] + 1}).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "direct-2"])
@pytest.mark.parametrize("on_disk", [False, True])
def test_the_path_of_a_large_cohort(client, monkeypatch, tmp_path, truths, method, on_disk):
    """Sorted, so that some blocks have nobody who faced the second decision."""
    data = course(6000, confounded=True).sort_values("responded")
    data["y"] = data.y.mask(np.random.default_rng(0).random(6000) < 0.1)
    data.to_parquet(tmp_path / "data.parquet", row_group_size=1000)
    resize(monkeypatch, **LARGE, chunk_rows=1500)
    with dask.config.set({"itr.rows-on-disk": on_disk}):
        rule = fit(
            tmp_path / "data.parquet",
            method=method,
            propensity="estimate",
            outer_folds=None,
            tune=False,
        )
    summary = rule.summary_
    assert summary["validation"]["scheme"] == "held-out part"
    assert value_of(rule) > BEST - 0.1
    assert errors(summary["arm_values"], truths).max() < 3
    assert errors(summary, {"value": value_of(rule)}).max() < 3
    assert [each["training_workers"] for each in summary["stages"]] == [2, 2] or method == "auto"
