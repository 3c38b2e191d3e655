"""Each statistic against a separate, plain calculation."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itr_dask
from itr_dask.cohort.cohort import Cohort
from itr_dask.diagnostics.balance import assess_balance
from itr_dask.diagnostics.overlap import assess_overlap
from itr_dask.diagnostics.verdict import doubts_about_gain
from itr_dask.engine.partitions import Partitions
from itr_dask.evaluation.aipw import aipw_effects
from itr_dask.evaluation.sensitivity import assess_sensitivity
from itr_dask.evaluation.targeting import assess_targeting
from itr_dask.evaluation.value import assess_value
from itr_dask.evaluation.welch import welch_p_value
from itr_dask.policy import ArmAdvice
from itr_dask.results import Interval, as_json
from tests.cohorts import all_rows, fit, load_cohort, observational, resize, summary_of, trial

ROWS = 2000


def with_models(frame, chance, expected, score, **options):
    """A cohort in three uneven partitions, with the given nuisances in the outcome's units."""
    cohort = load_cohort(frame, features=["x1", "x2", "x3"], **options)
    unit = cohort.info.outcome.unit
    block = all_rows(cohort).having(advice=ArmAdvice.by(np.asarray(score)[:, None] / abs(unit)))
    block = block.with_stage(propensity=np.c_[1 - chance, chance])
    block = block.with_outcome(expected=expected / unit)
    return replace(cohort, blocks=Partitions.of(block[:5], block[5:5], block[5:700], block[700:]))


def true_chance(frame):
    return 1 / (1 + np.exp(-1.5 * frame.x2.to_numpy()))


def true_expected(frame):
    return np.c_[2 * frame.x2, 2 * frame.x2 + 0.5 + 2 * frame.x1]


class Study:
    def __init__(self, weighted=False, clustered=False, minimize=False):
        random = np.random.default_rng(1)
        self.frame = frame = observational(ROWS)
        frame["w"] = self.w = random.uniform(0.2, 3, ROWS) if weighted else np.ones(ROWS)
        frame["site"] = random.integers(12, size=ROWS) ** 2 // 3
        self.clustered, self.sign = clustered, -1 if minimize else 1
        self.chance, self.outcome_hat = true_chance(frame), 0.8 * true_expected(frame)
        self.score = self.sign * (0.3 + 2 * frame.x1.to_numpy() + random.normal(0, 0.5, ROWS))
        self.rule = (self.score > 0).astype(int)
        self.a, self.y = frame.arm.to_numpy(), frame.y.to_numpy()
        self.pi = np.where(self.a == 1, self.chance, 1 - self.chance)
        self.aipw = [
            self.outcome_hat[:, k] + (self.a == k) * (self.y - self.outcome_hat[:, k]) / self.pi
            for k in (0, 1)
        ]
        self.under_rule = np.where(self.rule == 1, self.aipw[1], self.aipw[0])
        options = {"weight": "w", "cluster": "site" if clustered else None, "minimize": minimize}
        self.cohort = with_models(frame, self.chance, self.outcome_hat, self.score, **options)

    def interval(self, values, w=None):
        w = self.w if w is None else w
        mean = np.average(values, weights=w)
        pulls = w * (values - mean) / w.sum()
        if self.clustered:
            sums = (
                pd.DataFrame({"pull": pulls, "share": w / w.sum()}).groupby(self.frame.site).sum()
            )
            se = np.sqrt((sums.pull**2 / (1 - sums.share)).sum())
            z = stats.t.ppf(0.975, 1 / (sums.share**2).sum() - 1)
        else:
            se, z = np.sqrt((pulls**2).sum() * ROWS / (ROWS - 1)), NormalDist().inv_cdf(0.975)
        return pytest.approx(
            {"estimate": mean, "se": se, "low": mean - z * se, "high": mean + z * se}
        )


@pytest.mark.parametrize(
    "variant", [{}, {"weighted": True}, {"clustered": True}, {"minimize": True}]
)
def test_values_effects_and_gain(variant):
    study = Study(**variant)
    result = as_json(assess_value(study.cohort, study.cohort))
    best = 0 if study.sign < 0 else 1
    assert result["value"] == study.interval(study.under_rule)
    assert result["ipw_value"] == study.interval(
        study.y, study.w * (study.rule == study.a) / study.pi
    )
    assert result["arm_values"] == {str(arm): study.interval(study.aipw[arm]) for arm in (0, 1)}
    assert result["effects"] == {"1": study.interval(study.aipw[1] - study.aipw[0])}
    assert result["best_arm"] == str(best)
    assert result["gain"] == study.interval(study.sign * (study.under_rule - study.aipw[best]))
    assert result["verdict"] == "personalize"


@pytest.mark.parametrize(
    ("right_chance", "right_outcome"), [(True, False), (False, True), (False, False)]
)
def test_either_model_alone_gives_the_right_answer(right_chance, right_outcome):
    frame = observational(40_000)
    chance = true_chance(frame) if right_chance else np.full(len(frame), 0.5)
    expected = true_expected(frame) if right_outcome else np.c_[-frame.x2, frame.x3]
    cohort = with_models(frame, chance, expected, 0.5 + 2 * frame.x1)
    result = as_json(assess_value(cohort, cohort))
    effect, value = result["effects"]["1"], result["value"]
    right = right_chance or right_outcome
    assert (abs(effect["estimate"] - 0.5) < 3 * effect["se"]) == right
    assert not right or abs(value["estimate"] - 2.5**2 / 8) < 3 * value["se"]


def test_a_rule_that_beats_one_arm_but_not_the_other_is_single_arm():
    frame = observational(ROWS)
    cohort = with_models(frame, true_chance(frame), true_expected(frame), np.ones(ROWS))
    result = as_json(assess_value(cohort, cohort))
    assert result["gain_over"]["0"]["low"] > 0
    assert (result["verdict"], result["gain"]["estimate"]) == ("single-arm", 0)


def test_a_gain_that_only_the_outcome_models_support_is_no_verdict():
    """Arm 1 never occurs where x1 < 0, and its model wrongly has it doing harm there."""
    frame = observational(ROWS)
    chance = np.where(frame.x1 < 0, 0.01, 0.5)
    random = np.random.default_rng(0)
    frame["arm"] = (random.random(ROWS) < 0.5) & (frame.x1 >= 0)
    frame["y"] = frame.arm + random.normal(size=ROWS)
    cohort = with_models(frame, chance, np.c_[0 * chance, np.sign(frame.x1)], frame.x1)
    assert assess_value(cohort, cohort).gain.low > 0
    assert [each.code for each in doubts_about_gain(cohort, 0.01, cohort.info.labels)] == [
        "gain-unsupported"
    ]


def test_with_equal_arms_a_rule_is_neither_blamed_nor_praised():
    """Each fold's rule gives everyone the arm that did better in the other folds."""
    plain_below = below = above = 0
    for seed in range(60):
        frame = trial(400, seed).assign(y=np.random.default_rng([1, seed]).normal(size=400))
        cohort = load_cohort(frame)
        block = all_rows(cohort).with_outcome(expected=np.zeros((400, 2)))
        sums = np.bincount(block.unit % 5, block.y * (2 * block.arm - 1))
        advice = ArmAdvice.by((sums.sum() - sums)[block.unit % 5, None])
        rows = Cohort.of(block.having(advice=advice), cohort.info)
        found = assess_value(rows, rows, folds=5)
        plain_below += found.gain_over[found.best_action].high < 0
        below, above = below + (found.gain.high < -1e-12), above + (found.gain.low > 0)
    assert plain_below >= 5
    assert (below, above) == (0, 0)


def test_targeting_curve_area_and_groups():
    study = Study()
    found = as_json(assess_targeting(study.cohort, folds=1, is_margin=False)["1"])
    order = np.argsort(-study.score)
    benefit = (study.aipw[1] - study.aipw[0])[order]
    curve = [benefit[: ROWS * k // 20].mean() - benefit.mean() for k in range(1, 21)]
    ours = [point["extra_benefit"]["estimate"] for point in found["curve"]]
    assert ours == pytest.approx(curve, abs=0.04)
    for group, rows in zip(found["groups"], np.split(np.arange(ROWS), 5), strict=True):
        assert group["score"] == pytest.approx(study.score[order][rows].mean(), abs=0.01)
        assert group["observed"]["estimate"] == pytest.approx(benefit[rows].mean(), abs=0.03)
        assert group["observed"]["se"] == pytest.approx(stats.sem(benefit[rows]), rel=0.03)


def plain_rate(benefit, score, weight=None):
    """The mean of the TOC curve over every row, where rows that tie share their mean benefit."""
    rows = pd.DataFrame({"score": score, "w": 1.0 if weight is None else weight})
    rows = rows.assign(total=rows.w * benefit).sort_values("score", ascending=False)
    ties = rows.groupby("score")[["total", "w"]].transform("sum")
    best = (rows.w * ties.total / ties.w).cumsum() / rows.w.cumsum()
    return np.average(best - best.iloc[-1], weights=rows.w)


RANKINGS = {
    "no ties": lambda x: x,
    "yes/no": lambda x: 1.0 * (x > 0),
    "a rare yes": lambda x: 1.0 * (x > 0.98),
    "five levels": lambda x: np.round(2 * x),
    "tied at the top": lambda x: np.minimum(x, 0.3),
}


def ranked(ranking, rows=ROWS):
    """A cohort, with its rows' doubly robust effects and scores."""
    frame = observational(rows)
    score = RANKINGS[ranking](frame.x1.to_numpy())
    cohort = with_models(frame, true_chance(frame), true_expected(frame), score)
    return cohort, cohort.whole(aipw_effects)[:, 0] * cohort.info.outcome.unit, score


@pytest.mark.parametrize("ranking", RANKINGS)
@pytest.mark.parametrize("rows", [200, 30_000])
def test_the_area_is_that_under_every_rows_point_of_the_curve(ranking, rows):
    cohort, benefit, score = ranked(ranking, rows)
    found = assess_targeting(cohort, folds=1, is_margin=False)["1"].rate
    assert found.estimate == pytest.approx(plain_rate(benefit, score), rel=1e-3)


@pytest.mark.parametrize("ranking", ["no ties", "yes/no"])
def test_the_area_with_weights_and_folds(ranking):
    cohort, benefit, score = ranked(ranking)
    weighted = cohort.map(lambda block: block.having(weight=1.0 + 3 * (block.x[:, 2] > 0)))
    weight, fold = weighted.whole(lambda block: (block.weight, block.unit % 3))
    folds = [fold == number for number in range(3)]
    areas = [plain_rate(benefit[own], score[own], weight[own]) for own in folds]
    expected = np.average(areas, weights=[weight[own].sum() for own in folds])
    found = assess_targeting(weighted, folds=3, is_margin=False)["1"].rate
    assert found.estimate == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("ranking", ["no ties", "yes/no", "tied at the top"])
def test_the_areas_standard_error_matches_a_jackknife(ranking):
    cohort, benefit, score = ranked(ranking, 400)
    without = [plain_rate(np.delete(benefit, row), np.delete(score, row)) for row in range(400)]
    found = assess_targeting(cohort, folds=1, is_margin=False)["1"].rate
    assert found.se == pytest.approx(np.std(without) * np.sqrt(399), rel=0.03)


def test_a_constant_score_has_no_area():
    frame = observational(ROWS)
    cohort = with_models(frame, true_chance(frame), true_expected(frame), np.ones(ROWS))
    found = as_json(assess_targeting(cohort, folds=5, is_margin=False)["1"])
    assert (found["rate"]["estimate"], len(found["groups"])) == (0, 1)


def test_the_robustness_value_is_the_confounding_whose_bias_equals_the_gain():
    study = Study(weighted=True)
    result = as_json(assess_value(study.cohort, study.cohort))
    found = as_json(
        assess_sensitivity(study.cohort, {a: Interval(**g) for a, g in result["gain_over"].items()})
    )
    residual = study.y - study.outcome_hat[np.arange(ROWS), study.a]
    weights = ((study.a == study.rule) * 1.0 - (study.a == 1)) / study.pi
    reach = np.sqrt(
        np.average(residual**2, weights=study.w) * np.average(weights**2, weights=study.w)
    )
    for key, end in (("to_erase_gain", "estimate"), ("to_erase_verdict", "low")):
        share = found[key]
        assert reach * share / np.sqrt(1 - share) == pytest.approx(result["gain"][end])


def test_effective_rows_and_rows_at_the_bound():
    study = Study(weighted=True)
    info = replace(study.cohort.info, estimates_propensities=True)
    found = as_json(assess_overlap(replace(study.cohort, info=info), bound=0.2)[0])
    inverse = (study.w / study.pi)[study.a == 1]
    assert found["arms"]["1"]["effective_rows"] == pytest.approx(
        inverse.sum() ** 2 / (inverse @ inverse)
    )
    assert found["rows_clipped"] == (np.minimum(study.chance, 1 - study.chance) <= 0.2).sum() > 0


def test_standardised_differences():
    study = Study()
    table, imbalance = as_json(assess_balance(study.cohort, declared_constant=False))
    x, treated = study.frame.x2.to_numpy(), study.a == 1
    spread = np.sqrt((x[treated].var() + x[~treated].var()) / 2)
    after = [np.average(x[rows], weights=1 / study.pi[rows]) for rows in (treated, ~treated)]
    assert table[1]["feature"] == "x2"
    assert table[1]["before"] == pytest.approx((x[treated].mean() - x[~treated].mean()) / spread)
    assert table[1]["after"] == pytest.approx(abs(after[0] - after[1]) / spread, abs=1e-6)
    assert not imbalance


@pytest.mark.parametrize("minimize", [False, True])
def test_welch(minimize):
    study = Study(minimize=minimize)
    matches, side = study.rule == study.a, "less" if minimize else "greater"
    plain = stats.ttest_ind(study.y[matches], study.y[~matches], equal_var=False, alternative=side)
    assert welch_p_value(study.cohort) == pytest.approx(plain.pvalue, rel=1e-6, abs=0)


def test_the_gain_among_equal_arms_is_not_widened_where_one_part_is_held_out(monkeypatch):
    resize(monkeypatch, large_rows=0)
    frame = trial(2000).assign(y=np.random.default_rng(3).normal(size=2000))
    held, folded = (summary_of(frame, outer_folds=folds) for folds in (None, 3))
    assert held["validation"]["scheme"] == "held-out part"
    assert held["gain"] == held["gain_over"][held["best_arm"]]
    assert folded["gain"]["se"] > 1.4 * folded["gain_over"][folded["best_arm"]]["se"]


def test_the_shares_of_a_very_large_cohort_are_counted_on_a_random_part(monkeypatch):
    frame = trial(4000).sort_values("x1", ignore_index=True)
    exact = summary_of(frame, validate=False)["shares"]["1"]
    resize(monkeypatch, counted_rows=1000)
    counted = summary_of(frame, validate=False)["shares"]["1"]
    assert counted != exact
    assert counted == pytest.approx(exact, abs=0.04)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("departures", "is_noted"), [(0, False), (19, True), (20, False)])
def test_a_gain_that_rests_on_a_few_rows_says_so(departures, is_noted):
    """The rule gives arm 0 where x1 < 0, and in the new cohort arm 1 is better for all."""
    rule, frame = fit(trial(), method="q-learning"), trial(seed=1)
    frame["x1"] = np.where(frame.index < departures, -1, 1) * (0.5 + frame.x1.abs() / 2)
    frame["y"] = frame.arm + np.random.default_rng(2).normal(size=len(frame))
    assert (rule.predict(frame) == 0).sum() == departures
    result = itr_dask.evaluate(rule, frame)
    notes = [each["message"] for each in result["warnings"] if each["code"] == "few-departures"]
    assert (result["verdict"], result["best_arm"]) == ("single-arm", "1")
    assert ["arm '1' to all but 19 " in note for note in notes] == [True] * is_noted
