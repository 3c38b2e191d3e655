import re

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask import notices
from itr_dask.diagnostics import check, fingerprint
from tests.cohorts import codes, fit, observational, trial
from tests.processes import ROOT

LINEAR = {"method": "q-learning"}


def test_sound_studies_raise_no_warning():
    assert not codes(fit(trial(), validate=True, **LINEAR).summary_)
    summary = fit(observational(), propensity="estimate", validate=True, **LINEAR).summary_
    assert not codes(summary)
    balance = {row["feature"]: row for row in summary["diagnostics"]["balance"]}
    assert balance["x2"]["before"] > 0.5 > 0.1 > balance["x2"]["after"]
    assert summary["effects"]["1"]["low"] < 0.5 < summary["effects"]["1"]["high"]


def test_poor_overlap_names_the_arm_and_trimming_counts_the_rows():
    frame = observational()
    frame.loc[frame.x3 > 0.5, "arm"] = 0
    summary = fit(frame, propensity="estimate", clip=0.05, **LINEAR).summary_
    clipped = summary["diagnostics"]["overlap"]["rows_clipped"]
    assert "arm '1'" in codes(summary)["poor-overlap"]
    assert clipped == pytest.approx((frame.x3 > 0.5).sum(), rel=0.15)
    trimmed = fit(
        frame, propensity="estimate", clip=0.05, trim=True, validate=True, **LINEAR
    ).summary_
    assert (trimmed["rows"], trimmed["rows_dropped"]) == (3000 - clipped, {"poor overlap": clipped})
    assert f"{clipped:,} rows" in codes(trimmed)["trimmed"]
    assert "poor-overlap" not in codes(trimmed)


def test_a_rare_but_randomized_arm_is_not_clipped():
    summary = fit(trial(8000, share=0.008), propensity="estimate", **LINEAR).summary_
    assert summary["diagnostics"]["overlap"]["rows_clipped"] == 0


@pytest.mark.parametrize(
    ("leak", "role"),
    [
        (lambda f: f.arm * (1 + f.x1**2), "treatment"),
        (lambda f: f.arm.map({0: "ward A", 1: "ward B"}), "treatment"),
        (lambda f: f.x3.where(f.arm == 1), "treatment"),
        (lambda f: np.exp(f.y), "outcome"),
    ],
)
def test_a_leak_is_named(leak, role):
    message = codes(fit(trial().assign(later=leak), **LINEAR).summary_)["possible-leak"]
    assert f"The {role} is all but determined by 'later'." in message


def test_a_feature_tied_to_the_arm_in_a_declared_trial_is_named():
    assert "in 'x2'." in codes(fit(observational(), **LINEAR).summary_)["not-randomized"]


def test_cluster_randomization_is_neither_a_leak_nor_an_imbalance():
    random, site = np.random.default_rng(3), np.arange(4000) // 100
    frame = trial(4000).assign(site=site, size=random.random(40)[site], arm=site % 2)
    assert {"possible-leak", "not-randomized"} <= set(
        codes(fit(frame, exclude=["site"], **LINEAR).summary_)
    )
    assert not codes(fit(frame, cluster="site", **LINEAR).summary_)


def test_few_clusters_get_fewer_folds_and_a_warning():
    frame = trial().assign(site=np.arange(600) % 4)
    summary = fit(frame, cluster="site", validate=True, **LINEAR).summary_
    assert summary["validation"]["scheme"] == "4 folds"
    assert "only 4 clusters" in codes(summary)["small-sample"]


class TestTrainingRows:
    def warning(self, trained_on, evaluated_on):
        rule = fit(trained_on, **LINEAR)
        return codes(itr_dask.evaluate(rule, evaluated_on, propensity="randomized")).get(
            "training-rows"
        )

    def test_the_same_rows_in_another_order(self):
        assert "These are the rows" in self.warning(trial(), trial()[::-1].iloc[:, ::-1])

    def test_a_share_of_them(self, monkeypatch):
        mixed = pd.concat([trial()[:300], trial(seed=1)[:300]])
        assert "About 50%" in self.warning(trial(), mixed)
        monkeypatch.setattr(fingerprint, "SIZE", 100)
        assert "About" in self.warning(trial(), mixed)

    def test_new_rows_even_if_coarse_enough_to_have_twins(self):
        assert self.warning(trial(), trial(seed=1)) is None
        assert self.warning(trial().round(), trial(seed=1).round()) is None
        assert self.warning(trial().round(1), trial(seed=1).round(1)) is None


def test_a_cluster_that_confounds_is_reported_and_adjusted_for_as_a_feature():
    random, site = np.random.default_rng(0), np.arange(2400) // 40
    outlook = random.normal(size=60)[site]
    arm = random.random(2400) < 1 / (1 + np.exp(-outlook))
    frame = trial(2400).assign(site=site, arm=arm * 1, y=outlook + random.normal(size=2400))
    options = {"cluster": "site", "propensity": "estimate", "validate": True, **LINEAR}
    plain = fit(frame, **options).summary_
    assert plain["effects"]["1"]["low"] > 0.3
    assert "'site'" in codes(plain)["cluster-confounding"]
    adjusted = fit(frame, features=["x1", "site"], **options).summary_
    assert adjusted["effects"]["1"]["low"] < 0 < adjusted["effects"]["1"]["high"]
    harmless = fit(frame.assign(y=random.normal(size=60)[site] + frame.x2), **options).summary_
    assert "cluster-confounding" not in codes(harmless)


@pytest.mark.parametrize(("id_column", "code"), [("pid", "repeated-id"), (None, "duplicate-rows")])
def test_copied_rows_earn_no_verdict(id_column, code):
    once = trial(300).assign(y=np.random.default_rng(1).normal(size=300), pid=range(300))
    options = {"id": id_column, "features": "x1,x2,x3", "method": "indirect", "validate": True}
    summary = fit(pd.concat([once, once]), param={"max_depth": 6}, **options).summary_
    assert code in codes(summary)
    assert summary["verdict"] == "single-arm"
    assert (summary["gain"]["low"] > 0) == (id_column is None)


@pytest.mark.parametrize("digits", [0, 1])
def test_coarse_rows_are_not_taken_for_copies(digits):
    frame = trial(3000).round(digits).assign(y=lambda f: f.y > 3)
    assert "duplicate-rows" not in codes(fit(frame, **LINEAR).summary_)


def test_the_manuals_new_check_needs_no_other_file(monkeypatch):
    monkeypatch.setattr(check, "CHECKS", list(check.CHECKS))
    monkeypatch.setattr(notices, "SEVERITY", dict(notices.SEVERITY))
    page = (ROOT / "docs" / "development.md").read_text()
    exec(re.search(r"```python\n([^`]*@check[^`]*)```", page)[1], {})
    summary = fit(trial(share=0.05), validate=True, **LINEAR).summary_
    found = {each["code"]: each["severity"] for each in summary["warnings"]}
    assert found["small-arm"] == "caution"
    assert "small-arm" not in codes(fit(trial(), **LINEAR).summary_)
