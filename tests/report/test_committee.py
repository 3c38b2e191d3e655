"""What a steering committee looks for in a report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.cli.text import describe
from itr_dask.report.page import render_page
from itr_dask.report.wording import p_value
from tests.cohorts import codes, fit, summary_of, trial
from tests.doses import cohorts as doses
from tests.explanation.test_description import ward
from tests.report.test_report import CHEAP, changed, interval, words


def cells(page, section):
    return words(re.sub("</t[dh]>", " | ", page), section)


@pytest.fixture(scope="module")
def frame():
    frame = ward().assign(arm=lambda f: f.arm.where(f.index >= 7))
    return frame.assign(y=frame.y.where(frame.index >= 7, 1))


@pytest.fixture(scope="module")
def rule(frame):
    return fit(frame, **CHEAP, eligible="x3 < 0.8", subgroups="stage", cut={"age": [55, 65]})


@pytest.fixture(scope="module")
def page(rule):
    return render_page(rule._fitted.record, None)


def test_the_flow_accounts_for_every_row_once(frame, page):
    kept = frame[frame.arm.notna() & (frame.x3 < 0.8)]
    flow = words(page, "cohort")
    assert re.search(f"900 rows were read.* {len(kept)} were analysed", flow)
    assert f"{kept.y.isna().sum()} of them have no outcome" in flow
    assert sum(map(int, re.findall(r"(\d+) were left out", flow))) == 900 - len(kept)
    assert f"Left out: {900 - len(kept)} of 900 rows" in words(page, "answer")
    events = kept.groupby("arm").y.sum()
    assert re.search(rf"y = 1 \| {events[0]:.0f} .*?\| {events[1]:.0f} ", cells(page, "cohort"))


def test_one_forest_has_the_chosen_cuts_with_whom_the_rule_treats(frame, rule, page):
    kept = frame[frame.arm.notna() & (frame.x3 < 0.8) & frame.y.notna()]
    groups = rule.summary_["subgroups"]["age"]["groups"]
    levels = ["up to 55", "over 55, up to 65", "over 65"]
    assert [each["level"] for each in groups[:3]] == levels
    rows = pd.cut(kept.age, [0, 55, 65, 200]).value_counts(sort=False).tolist()
    assert [each["rows"] for each in groups] == [*rows, kept.age.isna().sum()]
    section = re.search('<section id="subgroups">.*?</section>', page, re.S)[0]
    assert section.count("<table") == 1
    assert f"{groups[0]['shares']['1']:.1%}" in cells(page, "subgroups")
    assert "secret" not in page


def test_an_adjusted_p_value_says_so(rule, page):
    assert words(page, "subgroups").count("adjusted for 2 columns; alone, p") == 2
    assert "adjusted for 2 columns" in describe(rule._fitted.summary)
    assert p_value(1.0) == "p > 0.99"


def test_a_value_on_a_cut_point_is_in_the_group_below():
    frame = trial(300).assign(
        dose=np.tile(np.float32([0.1, 0.3, 0.5]), 100),
        day=np.tile(pd.to_datetime(["2024-01-31 18:00", "2024-02-01 00:00"]), 150),
    )
    found = summary_of(frame, cut={"dose": [0.3], "day": ["2024-01-31"]})["subgroups"]
    assert [each["rows"] for each in found["dose"]["groups"]] == [200, 100]
    assert [each["rows"] for each in found["day"]["groups"]] == [150, 150]


@pytest.mark.parametrize(
    ("cut", "message"),
    [({"stage": [1]}, "holds neither"), ({"age": ["old"]}, "'old' is none"), ({"ag": [1]}, "'ag'")],
)
def test_bad_cuts_are_refused(frame, cut, message):
    with pytest.raises(itr_dask.InputError, match=message):
        summary_of(frame, cut=cut)


def test_two_intervals_of_one_gain_are_explained(rule):
    record = rule._fitted.record
    gains = {"0": interval(0.1, 0.1), "1": interval(0.2, 0.1)}
    changes = {"verdict": "single-arm", "best_arm": "0", "gain_over": gains, "drivers": []}
    for gain, is_explained in ((interval(0.1, 0.2), True), (gains["0"], False)):
        summary = changed(record, **changes, gain=gain)
        page = render_page(replace(record, summary=summary), None)
        assert ("has a wider interval at the top" in words(page, "value")) == is_explained


def test_evaluate_writes_a_report_on_the_new_cohort(itr, rule, tmp_path):
    rule.save(tmp_path / "model")
    (new := ward(1000).tail(500)).assign(x1=-new.x1).to_csv(tmp_path / "new.csv", index=False)
    call = ("evaluate", tmp_path / "model", tmp_path / "new.csv", "--report", tmp_path / "r.html")
    found = itr(*call, "--label", "1=Aspirin", "--cut", "age=60", "--json").json
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert words(page, "answer").startswith("External validation")
    assert "500 rows were read" in words(page, "cohort")
    assert "Arm Aspirin" in words(page, "cohort")
    assert "up to 60" in words(page, "subgroups")
    here, there = cells(page, "training").split("Training")
    assert re.search(f"This cohort . {found['rows']} .*single-arm", here)
    assert re.search(f"{rule.summary_['rows']} .*personalize", there)
    assert "--overwrite" in itr(*call).refusal
    assert "--report" in itr(*call[:3], "--label", "1=Aspirin").refusal


def test_the_estimates_outlast_a_report_that_fails(rule, tmp_path):
    with pytest.warns(UserWarning, match="not-reported.*typo"):
        found = itr_dask.evaluate(rule, ward(), report=tmp_path / "r.html", label={"typo": "A"})
    assert "not-reported" in codes(found)
    assert found["value"]["se"] > 0
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_dose_has_a_report_from_evaluate_too(tmp_path):
    rule = doses.fit(doses.dosed(500), validate=False)
    itr_dask.evaluate(rule, doses.dosed(400, seed=5), report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "400 rows were read" in words(page, "cohort")
    assert "was not validated then" in words(page, "training")


def test_an_evaluation_is_reported_with_its_budget_and_its_limit(rule, tmp_path):
    new = ward(1000).assign(x1=lambda f: f.x1 + 0.01, bled=lambda f: f.x2 > 0.7)
    found = itr_dask.evaluate(
        rule, new, budget=0.1, limit={"bled": 0.2}, report=tmp_path / "r.html"
    )
    assert "not-reported" not in codes(found)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.search("Within the budget of 10.0%.*against a limit of 20", words(page, "answer"))
    assert "kept to a budget" in words(page, "training")
