"""The estimates of a regime, against plain calculations and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itr_dask
from itr_dask.cohort.course import TESTED
from itr_dask.evaluation.regime_value import RegimeAssessment
from tests.cohorts import all_rows, codes, grave
from tests.real_data import real_file
from tests.regimes.courses import both_randomized_again, course, errors, fit, true_value, value_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_value_is_the_sum_of_weighted_residuals(monkeypatch):
    """The other form of the estimator, from the same models and the shares of the arms."""
    cohorts, assess = [], RegimeAssessment.of
    monkeypatch.setattr(RegimeAssessment, "of", lambda c, *a: cohorts.append(c) or assess(c, *a))
    data = course(800)
    summary = fit(data).summary_
    first, second = all_rows(cohorts[0]).visits.values()
    rows, sd, faced = np.arange(800), data.y.std(ddof=0), data.a2.notna().to_numpy()
    q1, q2 = (sd * each.expected[rows, each.advice[TESTED]] for each in (first, second))
    w1 = (data.a1 == np.take(["A", "B"], first.advice[TESTED])) / data.a1.map(
        data.a1.value_counts(True)
    )
    w2 = (data.a2 == np.take(["add", "keep"], second.advice[TESTED])) / data.a2.map(
        data.a2.value_counts(True)
    )
    q2, w2 = np.where(faced, q2, data.y), w2.fillna(1).where(faced, 1)
    scores = q1 + w1 * (q2 - q1) + w1 * w2 * (data.y - q2)
    assert summary["value"]["estimate"] == pytest.approx(scores.mean())
    assert summary["value"]["se"] == pytest.approx(scores.sem())
    assert summary["ipw_value"]["estimate"] == pytest.approx(np.average(data.y, weights=w1 * w2))
    assert summary["gain_over_observed"]["estimate"] == pytest.approx((scores - data.y).mean())
    assert summary["diagnostics"]["regime"]["rows"] == (w1 * w2 > 0).sum()


def test_the_values_match_the_g_formula_by_cell_means():
    """With few kinds of history, that needs no model at all."""

    def cells(seed, rows=12_000):
        random = np.random.default_rng(seed)
        x = random.integers(2, size=rows)
        a1 = 1 * (random.random(rows) < 0.3 + 0.4 * x)
        m = 1 * (random.random(rows) < 0.2 + 0.4 * a1 + 0.2 * x)
        a2 = 1 * (random.random(rows) < 0.25 + 0.4 * m)
        y = x + m + a1 * (x - 0.8) + a2 * (2 * m - 1) + random.normal(size=rows)
        return pd.DataFrame({"x": x, "a1": a1, "m": m, "a2": a2, "y": y})

    def g_formula(first, second):
        last = new.groupby(["x", "a1", "m", "a2"]).y.mean()
        onward = new.assign(
            y=last[pd.MultiIndex.from_frame(new.assign(a2=second).iloc[:, :4])].values
        )
        means = onward.groupby(["x", "a1"]).y.mean()
        return means[pd.MultiIndex.from_frame(new.assign(a1=first).iloc[:, :2])].mean()

    rule, new = fit(cells(0), then={"a2": ["m"]}, propensity="estimate"), cells(1)
    found = itr_dask.evaluate(rule, new)
    plain = {f"{a} then {b}": g_formula(a, b) for a in (0, 1) for b in (0, 1)}
    value = g_formula(rule.predict(new), rule.predict(new, stage=2))
    assert errors(found["arm_values"], plain).max() < 0.25
    assert errors(found, {"value": value, "gain": value - max(plain.values())}).max() < 0.25
    first, second = found["stages"]
    but_first = {arm: value - g_formula(int(arm), rule.predict(new, stage=2)) for arm in "01"}
    but_second = {arm: value - g_formula(rule.predict(new), int(arm)) for arm in "01"}
    assert errors(first["gain_over"], but_first).max() < 0.25
    assert errors(second["gain_over"], but_second).max() < 0.25


def test_the_truth_lies_in_the_intervals(regime, truths):
    summary, value = regime.summary_, value_of(regime)
    assert errors(summary["arm_values"], truths).max() < 3
    assert errors(summary, {"value": value, "gain": value - max(truths.values())}).max() < 3
    assert errors(summary["simple_rule"], {"value": value_of(regime, simple=True)}).max() < 3


def test_the_paths_are_those_under_the_regime(regime):
    follow = [lambda h, k=k: regime.predict(h, stage=k).to_numpy() for k in (1, 2)]
    under = course(50_000, 9, first=follow[0], second=follow[1]).fillna({"a2": "None"})
    found = {tuple(map(str, each["arms"])): each["share"] for each in regime.summary_["paths"]}
    for path, share in under.value_counts(["a1", "a2"], normalize=True).items():
        assert found.get(path, 0) == pytest.approx(share, abs=0.04)


def test_a_rule_that_follows_the_first_arm_alone_is_a_fixed_sequence():
    data = course(1500)
    data["y"] = 2.0 * (data.a1 == "B") + 2.0 * ((data.a1 == "B") == (data.a2 == "add")) + data.z
    rule = fit(data.drop(columns="z"))
    summary = rule.summary_
    assert (summary["verdict"], summary["best_sequence"]) == ("single-arm", ["B", "add"])
    assert [each["verdict"] for each in summary["stages"]] == ["single-arm"] * 2
    # The sequence's second arm would harm those who did not get its first.
    facing = data[data.responded == 0]
    given = rule.predict(facing, stage=2, cautious=True)
    assert given[facing.a1 == "A"].isna().all()
    assert set(given[facing.a1 == "B"].dropna()) == {"add"}


def leaving(data, when, log_odds):
    gone = np.random.default_rng(3).random(len(data)) < expit(log_odds)
    lost = data.columns[list(data).index(when) :]
    return data.assign(**{name: data[name].mask(gone) for name in lost})


@pytest.mark.parametrize("when", ["marker", "a2", "y"])
def test_dropout_is_adjusted_for_by_what_was_seen(when, truths):
    """Before the second visit, before its arm, or after it. Those who would do best leave."""
    data = course(6000)
    cause = data.x + data.z if when == "marker" else data.z + data.marker * (data.responded == 0)
    data = leaving(data, when, 0.6 * cause.clip(-3, 3) - 1.2)
    summary, dropped = fit(data).summary_, fit(data, missing_outcome="drop").summary_
    assert errors(summary["arm_values"], truths).max() < 3
    assert errors(dropped["arm_values"], truths).max() > 5
    assert list(codes(summary)) == ["missing-outcomes"]
    assert f"({data.y.isna().mean():.1%})" in codes(summary)["missing-outcomes"]


def test_blanks_that_are_usual_do_not_count_as_leaving(truths):
    """Responders have no second visit at all, and only they are lost."""
    data = course(6000)
    data = leaving(data, "y", np.where(data.responded, 0, -99))
    data = data.assign(marker=data.marker.where(data.responded == 0)).drop(columns="responded")
    summary = fit(data, then={"a2": ["marker"]}).summary_
    assert errors(summary["arm_values"], truths).max() < 3
    assert "They count as not facing it" in codes(summary)["unclear-dropout"]


def test_a_few_who_did_not_face_a_decision_cannot_stand_for_many(truths):
    data = course(2000).query("responded == 0 or index < 15")
    summary = fit(leaving(data, "a2", -1.5)).summary_
    truth = {
        k: course(50_000, first=lambda _, k=k: k[0], second=lambda _, k=k: k[7:])
        .query("responded == 0")
        .y.mean()
        for k in truths
    }
    assert errors(summary["arm_values"], truth).max() < 3


def test_deaths_between_the_decisions_are_grave():
    data = course(1500)
    died = np.random.default_rng(0).random(1500) < np.where(data.a1 == "B", 0.25, 0.05)
    data = data.assign(died=1 * died, a2=data.a2.mask(died), y=data.y.mask(died))
    summary = fit(data, then={"a2": ["marker", "responded", "died"]}).summary_
    assert "died" in grave(summary)["outcome-never-seen"]["columns"]
    assert summary["verdict"] == "single-arm"
    assert {each["verdict"] for each in summary["stages"]} == {"single-arm"}


def test_overlap_is_checked_along_the_whole_path():
    """Each arm has 20 rows or more at each decision, and hardly any has the rare one twice."""
    random, rows = np.random.default_rng(1), 400
    data = pd.DataFrame(random.normal(size=(rows, 2)), columns=["x", "y"])
    data = data.assign(a1=1 * (np.arange(rows) % 20 == 0), a2=1 * (np.arange(rows) % 19 == 0))
    summary = fit(data.assign(y=data.y + 2 * (data.a1 + data.a2)), then={"a2": []}).summary_
    assert summary["diagnostics"]["sequences"]["1 then 1"]["rows"] == 2
    assert "Hardly any row with an outcome followed" in grave(summary)["no-overlap"]["message"]


def test_weights_that_multiply_are_reported():
    random, rows = np.random.default_rng(0), 3000
    data = pd.DataFrame(random.normal(size=(rows, 2)), columns=["x", "y"])
    for name in ("a1", "a2", "a3", "a4"):
        data[name] = 1 * (random.random(rows) < expit(0.9 * data.x))
    summary = fit(data, then={"a2": [], "a3": [], "a4": []}, propensity="estimate").summary_
    assert any("The weights multiply" in each for each in codes(summary).values())


def test_a_later_decision_that_was_not_randomized_is_named():
    data = course(2000, second=lambda h: np.where(h.marker + h.z > 0, "add", "keep"))
    message = grave(fit(data).summary_)["not-randomized"]["message"]
    assert message.startswith("At the decision on 'a2': the data is declared randomized")
    assert "--strata" not in message


def test_a_later_column_among_the_first_features_is_grave():
    data = course(600)
    data["dose_2"] = np.where(data.a2.notna(), data.z**2, np.nan)
    assert grave(fit(data).summary_)["possible-leak"]["columns"] == ["dose_2"]


@pytest.mark.parametrize(
    ("first", "second", "is_later"),
    [
        ("a1", "a2", True),
        ("drug", "second_drug", True),
        ("a2", "a1", False),
        ("arm", "site2", False),
    ],
)
def test_one_stage_warns_of_a_later_treatment(first, second, is_later):
    data = course(300).rename(columns={"a1": first, "a2": second})
    summary = fit(data, treatment=first, then={}, validate=False, outer_folds=None).summary_
    assert (f"--then {second}=" in codes(summary).get("check-design", "")) == is_later


def test_evaluate_measures_a_regime_on_a_confounded_cohort(regime, truths):
    new = course(3000, seed=7, confounded=True)
    found = itr_dask.evaluate(regime, new)
    assert errors(found, {"value": value_of(regime)}).max() < 3
    assert errors(found["arm_values"], truths).max() < 3
    assert (found["verdict"], found["validation"]["scheme"]) == ("personalize", "new cohort")
    banned = itr_dask.evaluate(regime, new, forbid={"add": "marker > 2"})
    second = lambda h: np.where(h.marker > 2, "keep", regime.predict(h, stage=2))  # noqa: E731
    assert (
        errors(banned, {"value": true_value(lambda h: regime.predict(h).values, second)}).max() < 3
    )
    old = itr_dask.evaluate(regime, course(), propensity="randomized")
    assert "training-rows" in grave(old)


@pytest.mark.slow
def test_ctn_0030():
    then = {"arm2": "phase1_tests,phase1_positive,rerandomized,days_to_phase2"}
    roles = {"treatment": "arm1", "outcome": "clean_weeks_24", "id": "who", "then": then}
    rule = fit(
        real_file("poats.csv"),
        **roles,
        exclude=["phase2_clean_weeks_9_12"],
        method="auto",
        outer_folds=None,
    )
    weighted = {
        "EMM then EMM": 8.13,
        "EMM then SMM": 7.37,
        "SMM then EMM": 8.63,
        "SMM then SMM": 9.0,
    }
    assert errors(rule.summary_["arm_values"], weighted).max() < 1
    assert (rule.summary_["verdict"], rule.summary_["trusted"]) == ("single-arm", True)


@pytest.mark.slow
def test_the_simulated_adhd_trial():
    data = pd.read_csv(real_file("adhd_smart_simulated.csv"))
    data["a2"] = data.a2.where(data.r == 0)
    rule = fit(data, id="id", then={"a2": "r,o21,o22"}, method="auto", outer_folds=None)
    weighted = {"-1 then -1": 2.865, "-1 then 1": 2.789, "1 then -1": 3.507, "1 then 1": 2.653}
    assert errors(rule.summary_["arm_values"], weighted).max() < 1


def test_every_embedded_regime_is_a_rival():
    data, options = both_randomized_again()
    rule = fit(data, **options)
    summary = rule.summary_
    assert len(summary["arm_values"]) == 8
    assert (summary["verdict"], summary["best_sequence"]) == ("single-arm", ["B", "switch/taper"])
    assert errors(summary["arm_values"], {"B then switch/taper": 1.6}).max() < 3
    given = rule.predict(data[data.a1 == "B"], stage=2, cautious=True).dropna()
    assert list(given) == list(np.where(data.r[given.index], "taper", "switch"))


def test_a_filter_on_a_later_column_is_grave():
    assert grave(fit(course(600), where="marker > -2").summary_)["selected-later"]["columns"] == [
        "marker"
    ]
    assert fit(course(600), where="x > -1").summary_["trusted"]


@pytest.mark.parametrize(
    ("responders", "is_yes_no"), [(40, False), (14, False), (14, True), (6, False)]
)
def test_a_few_responders_stand_for_those_who_were_lost(responders, is_yes_no):
    random, rows = np.random.default_rng(7), 200
    data = pd.DataFrame({"x": random.normal(size=rows), "a1": random.choice(["A", "B"], rows)})
    data["r"] = 1 * (data.index < responders)
    data["a2"] = pd.Series(random.choice(["add", "keep"], rows)).where(data.r == 0)
    data["y"] = 10 * data.r + random.normal(size=rows)
    data["y"] = 1.0 * (data.y > 1) if is_yes_no else data.y
    lost = (data.r == 1) & (data.index % 3 == 0) if responders > 6 else data.index < 5
    summary = fit(data.assign(y=data.y.mask(lost)), then={"a2": ["r"]}).summary_
    if responders == 6:
        assert "They count as having left before it" in codes(summary)["unclear-dropout"]
        return
    assert summary["stages"][1]["faced"] == pytest.approx(1 - responders / rows)
    mean = np.mean([each["estimate"] for each in summary["arm_values"].values()])
    assert abs(mean - data.y.mean()) < abs(data.y[~lost].mean() - data.y.mean()) / 2


def test_a_course_needs_no_column_at_the_start():
    data = course(600).drop(columns=["x", "z"])
    rule = fit(data, method="auto")
    assert rule.summary_["stages"][1]["features"] == ["a1", "marker", "responded"]
    assert set(rule.predict(data)) == {"B"}


def test_evaluate_names_a_later_arm_that_the_cohort_lacks(regime):
    with pytest.raises(itr_dask.InputError, match="on 'a2': no row received 'add'"):
        itr_dask.evaluate(regime, course(300, second=lambda _: "keep"))
