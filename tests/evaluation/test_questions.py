"""Subgroups, other rules to beat and the budget curve, against separate, plain calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itr_dask
from itr_dask.cohort.block import VERSUS
from itr_dask.evaluation.budget_curve import assess_budgets
from itr_dask.evaluation.subgroups import assess_subgroups, holm
from itr_dask.evaluation.value import assess_value
from itr_dask.intake.questions import Grouping
from itr_dask.policy import ArmAdvice
from tests.cohorts import codes, fit, summary_of, trial
from tests.evaluation.test_value import ROWS, Study

DESIGNS = [{}, {"weighted": True, "minimize": True}, {"weighted": True, "clustered": True}]


@pytest.mark.parametrize("design", DESIGNS)
def test_gains_over_a_guideline_and_over_practice(design):
    study = Study(**design)
    guideline = (study.frame.x2 > 0).to_numpy(int)
    cohort = study.cohort.map(lambda b: b.having(rivals={VERSUS: ArmAdvice.of(guideline[b.row])}))
    cohort = cohort.with_info(group_costs=(0.0, 0.2))
    found, ours = assess_value(cohort, cohort), study.sign * study.under_rule - 0.2 * study.rule
    theirs = study.sign * np.where(guideline, study.aipw[1], study.aipw[0]) - 0.2 * guideline
    assert vars(found.gain_versus) == study.interval(ours - theirs)
    given = study.sign * study.y - 0.2 * study.a
    assert vars(found.gain_over_observed) == study.interval(ours - given)
    ((rival, lead),) = found.best_action_gain_over.items()
    benefit = study.sign * (study.aipw[1] - study.aipw[0]) - 0.2
    assert vars(lead) == study.interval(benefit if rival == "0" else -benefit)


def by_group(study, group):
    cohort = study.cohort.map(lambda block: block.having(subgroups=group[block.row, None]))
    levels = tuple(map(str, range(group.max() + 1)))
    return assess_subgroups(cohort, cohort, [Grouping("g", levels)], 1, is_chance=False)["g"]


@pytest.mark.parametrize("design", DESIGNS)
def test_subgroup_effects_gains_and_their_test(design):
    study = Study(**design)
    group, effect = np.digitize(study.frame.x1, [-0.1, 0.1]), study.aipw[1] - study.aipw[0]
    found, pulls, centres = by_group(study, group), [], []
    for index, each in enumerate(found.groups):
        weight = study.w * (group == index)
        gain = study.sign * (study.under_rule - study.aipw[1])
        for ours, values in ((each.effects["1"], effect), (each.gain, gain)):
            plain = study.interval(values, weight).expected
            assert (ours.estimate, ours.se) == pytest.approx(
                (plain["estimate"], plain["se"]), rel=0.001
            )
        assert each.rows == (group == index).sum()
        pulls.append(weight / weight.sum() * (effect - np.average(effect, weights=study.w)))
        centres.append(np.average(effect, weights=weight))
    units = study.frame.site if study.clustered else np.arange(ROWS)
    summed = pd.DataFrame(np.diff(pulls, axis=0).T).groupby(units).sum().to_numpy()
    statistic = np.diff(centres) @ np.linalg.solve(summed.T @ summed, np.diff(centres))
    assert np.log(found.p_value) == pytest.approx(stats.chi2.logsf(statistic, 2))


def test_a_group_that_is_one_cluster_goes_by_its_rows():
    clustered, independent = Study(clustered=True), Study()
    site = np.unique(clustered.frame.site, return_inverse=True)[1]
    ours, plain = by_group(clustered, site), by_group(independent, site)
    assert ours.p_value == pytest.approx(plain.p_value)
    assert vars(ours.groups[3].effects["1"]) == pytest.approx(vars(plain.groups[3].effects["1"]))


def test_holms_adjustment():
    assert holm([0.04, 0.01, None, 0.02, 0.9]) == pytest.approx([0.12, 0.05, None, 0.08, 1])


def test_the_budget_curve_treats_the_best_scores_first_and_nobody_who_would_lose():
    study = Study()
    for point in assess_budgets(study.cohort, folds=1):
        treated = (stats.rankdata(-study.score) <= round(point.budget * ROWS)) & (study.score > 0)
        assert point.treated == pytest.approx(treated.mean(), abs=0.0011)
        plain = study.interval(treated * (study.aipw[1] - study.aipw[0])).expected
        assert vars(point.gain) == pytest.approx(plain, abs=0.01)


def test_equal_scores_fill_each_budget():
    cohort = Study().cohort.map(lambda b: b.having(advice=ArmAdvice.by(np.ones_like(b.cate))))
    curve = assess_budgets(cohort, folds=1)
    assert [p.treated for p in curve] == pytest.approx([p.budget for p in curve], abs=0.002)


def with_questions(rows=800, seed=0):
    frame = trial(rows, seed)
    sex = np.array(["F", " f", "M", None])[np.arange(rows) % 4]
    sex[:6] = "X"
    visit = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(rows), "D")
    return frame.assign(sex=sex, visit=visit, grade=np.arange(rows) % 3, old=(frame.x1 > 0.5) * 1.0)


@pytest.mark.slow
def test_columns_of_every_kind_from_the_command_line(itr, tmp_path):
    with_questions().to_parquet(tmp_path / "data.parquet", row_group_size=300)
    roles = [
        "--treatment",
        "arm",
        "--outcome",
        "y",
        "--propensity",
        "randomized",
        "--method",
        "q-learning",
    ]
    asked = ["--subgroups", "x1,sex,visit,grade", "--versus", "old", "--json"]
    call = [tmp_path / "data.parquet", *roles, "--exclude", "sex", "--out", tmp_path / "m"]
    summary = itr("train", *call, *asked).json
    rows = {
        name: {g["level"]: g["rows"] for g in each["groups"]}
        for name, each in summary["subgroups"].items()
    }
    assert list(rows["x1"].values()) == [200] * 4
    assert rows["visit"]["up to 2024-07-18"] == 200
    assert rows["sex"] == {"f": 396, "M": 199, "(missing)": 199}
    assert list(rows["grade"]) == ["0", "1", "2"]
    assert "'sex' with under 10 rows" in codes(summary)["small-subgroups"]
    assert (
        summary["subgroups"]["x1"]["p_value"] < 1e-6 < 0.05 < summary["subgroups"]["sex"]["p_value"]
    )
    assert not {"old", "sex"} & set(summary["features"])
    assert summary["gain_versus"]["low"] < 0.5 < summary["gain_versus"]["high"]
    assert itr_dask.load(tmp_path / "m").summary_ | {"resumed": False} == summary
    with_questions(seed=1).to_parquet(tmp_path / "later.parquet")
    later = itr("evaluate", tmp_path / "m", tmp_path / "later.parquet", *asked).json
    assert later["subgroups"]["x1"]["groups"][0]["effects"]["1"]["high"] < -1.5
    assert later["gain_versus"]["low"] > 0.3


def test_the_questions_leave_the_rule_as_it_is():
    frame = with_questions()
    plain = summary_of(frame, features="x1,x2")
    asked = summary_of(frame, features="x1,x2", subgroups="grade", versus="old")
    assert all(plain[key] == asked[key] for key in ("value", "gain", "shares", "drivers"))


def test_a_group_without_events_or_without_an_arm_claims_no_certainty():
    random, frame = np.random.default_rng(0), trial(2000)
    frame = frame.assign(y=random.random(2000) < 0.1, group="rest")
    frame.loc[:29, ["group", "y"]] = "spared", False
    frame.loc[30:59, ["group", "arm"]] = "untreated", 0
    summary = summary_of(frame, subgroups="group", exclude="group")
    _, spared, untreated = summary["subgroups"]["group"]["groups"]
    assert spared["effects"]["1"]["se"] == pytest.approx(np.sqrt(4 * 0.09 / 30), rel=0.25)
    assert (untreated["effects"], untreated["gain"]) == ({}, None)
    assert "'untreated'" in codes(summary)["small-subgroups"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subgroups": "sx"}, "Did you mean 'sex'"),
        ({"subgroups": "y"}, "is the outcome, but `subgroups`"),
        ({"subgroups": "name", "exclude": "name"}, "up to 200 groups"),
        ({"versus": "arm"}, "gain_over_observed"),
        ({"versus": "grade"}, "'grade' has '2', but must give every row one of the arms"),
        ({"versus": "gappy"}, "'gappy' has blanks"),
        ({"versus": "old", "features": "x1,old"}, "cannot be a feature"),
        ({"versus": "old", "validate": False}, "need the validation"),
    ],
)
def test_bad_questions_are_refused(options, message):
    frame = with_questions().assign(name=[f"n{i}" for i in range(800)], gappy=[None] + [1] * 799)
    with pytest.raises(itr_dask.InputError, match=message):
        fit(frame, **{"method": "q-learning", "validate": True} | options)


def test_a_ceiling_is_a_group_of_its_own():
    frame = trial().assign(score=np.minimum(np.arange(600), 100))
    groups = summary_of(frame, subgroups="score")["subgroups"]["score"]["groups"]
    assert [(each["level"], each["rows"]) for each in groups] == [
        ("up to 99", 100),
        ("over 99", 500),
    ]
