"""What a warning's severity does to the verdict and the scores."""

import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.notices import SEVERITY
from tests.cohorts import codes, fit, grave, summary_of, trial
from tests.processes import ROOT

LINEAR = {"method": "q-learning", "validate": True}
FLAGS = [
    "--treatment",
    "arm",
    "--outcome",
    "y",
    "--propensity",
    "randomized",
    "--method",
    "q-learning",
]


def leaky():
    return trial(800).assign(dose=lambda f: f.arm * (1 + f.x3**2))


@pytest.fixture(scope="module")
def unproven():
    """Arm 1 is best for all, though the rule sends some elsewhere."""
    frame = trial(300).assign(y=lambda f: 0.2 * f.arm + np.random.default_rng(4).normal(size=300))
    rule = fit(frame, **LINEAR)
    assert (rule.summary_["verdict"], rule.summary_["best_arm"]) == ("single-arm", "1")
    return rule


def test_a_grave_warning_withholds_the_verdict_until_it_is_accepted():
    frame = trial(share=0.8)
    doubted, accepted = (
        summary_of(frame, propensity="0=0.5,1=0.5", accept=codes)
        for codes in ([], "propensity-mismatch")
    )
    assert (doubted["trusted"], doubted["verdict"]) == (False, "single-arm")
    assert (accepted["trusted"], accepted["verdict"]) == (True, "personalize")
    assert grave(accepted) == grave(doubted)
    assert accepted["accepted"] == ["propensity-mismatch"]
    with pytest.raises(itr_dask.InputError, match="Did you mean 'no-overlap'"):
        summary_of(frame, accept="no-overlp")


def test_the_summary_opens_with_the_grave_warning(itr, tmp_path):
    leaky().assign(constant=1).to_parquet(tmp_path / "d.parquet")
    out = itr("train", tmp_path / "d.parquet", *FLAGS, "--out", tmp_path / "m").out
    assert re.match(r"Do not trust this run \(possible-leak.*\n.*'dose'", out)
    stored = itr_dask.load(tmp_path / "m").summary_
    assert [stored["trusted"], stored["warnings"][-1]["severity"]] == [False, "note"]


def test_an_unproven_rule_warns_and_cautious_gives_the_best_arm(unproven):
    new = trial(seed=1)
    with pytest.warns(UserWarning, match="rule-unproven.*best_arm is '1'.*--cautious"):
        assert set(unproven.predict(new)) == {0, 1}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert set(unproven.predict(new, cautious=True)) == {1}
    assert unproven.predict(new, cautious=True, budget=0.25).sum() == 150
    assert unproven.predict(dd.from_pandas(new, 2), cautious=True).compute().all()


def test_the_score_command_does_the_same(itr, unproven, tmp_path):
    unproven.save(tmp_path / "m")
    trial(seed=1).to_parquet(tmp_path / "d.parquet")
    call = ["score", tmp_path / "m", tmp_path / "d.parquet", "--json", "--out"]
    assert list(codes(itr(*call, tmp_path / "own").json)) == ["rule-unproven"]
    assert itr(*call, tmp_path / "safe", "--cautious").json["shares"] == {"0": 0, "1": 1}
    own, safe = (pd.read_parquet(tmp_path / name) for name in ("own", "safe"))
    assert own.score_1.equals(safe.score_1)


def test_a_proven_rule_is_silent_and_cautious_changes_nothing():
    rule, new = fit(trial(), **LINEAR), trial(seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rule.predict(new).equals(rule.predict(new, cautious=True))


@pytest.mark.parametrize(
    ("validate", "frame", "code"),
    [(False, trial(), "rule-unvalidated"), (True, leaky(), "rule-untrusted")],
)
def test_cautious_refuses_a_rule_that_showed_nothing(validate, frame, code):
    rule = fit(frame, method="q-learning", validate=validate)
    with pytest.warns(UserWarning, match=f"{code}.*best_arm.*--cautious"):
        rule.predict(frame)
    with pytest.raises(itr_dask.InputError, match="`cautious` refuses"):
        rule.predict(frame, cautious=True)


@pytest.mark.parametrize("rows", [600, 300])
def test_its_own_training_rows_prove_nothing(rows):
    summary = itr_dask.evaluate(fit(trial()), trial()[:rows], propensity="randomized")
    assert (summary["trusted"], summary["verdict"]) == (False, "single-arm")
    assert summary["gain"]["low"] > 0


def test_ten_columns_with_one_trouble_are_one_warning():
    frame = trial().assign(**{f"lab{n}": np.random.default_rng(n).random(600) for n in range(10)})
    gaps = frame.assign(**{f"lab{n}": np.nan for n in range(10)})
    (found,) = [
        w for w in itr_dask.evaluate(fit(frame), gaps)["warnings"] if w["code"] == "newly-missing"
    ]
    assert found["columns"] == [f"lab{n}" for n in range(10)]
    assert len(found["message"]) < 500


def test_every_code_is_documented_with_its_severity():
    sections = re.split(r"^## ", (ROOT / "docs" / "warnings.md").read_text(), flags=re.M)[1:]
    documented = {
        code: section.split()[0].lower().removesuffix("s")
        for section in sections
        for cell in re.findall(r"^\| (`.*?) \|", section, re.M)
        for code in re.findall(r"`([a-z-]+)`", cell)
    }
    assert documented == SEVERITY


@pytest.mark.parametrize(("digits", "key"), [({"y": 2}, None), (3, "pid")])
def test_rounded_training_rows_are_recognised_and_reused_ids_are_not(digits, key):
    frame = trial().assign(pid=range(600))
    rule = fit(frame, id=key)
    assert "training-rows" in grave(itr_dask.evaluate(rule, frame.round(digits)))
    assert itr_dask.evaluate(rule, trial(seed=1).assign(pid=range(600)))["trusted"]
