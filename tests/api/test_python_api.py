import pickle
import re
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask_ml.model_selection import GridSearchCV
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

import itr_dask
from itr_dask import DirectBoostingI, DirectBoostingII, IndirectBoosting
from tests.cohorts import ROLES, fit, observational, scores, trial
from tests.processes import ROOT

ESTIMATORS = {
    "indirect": IndirectBoosting,
    "direct-1": DirectBoostingI,
    "direct-2": DirectBoostingII,
}
TRIAL = ROLES | {"propensity": "randomized"}


def test_predictions_keep_the_index_and_find_columns_by_name():
    frame = trial().set_axis(["b", "a", "a"] * 200)
    before = frame.copy()
    rule = fit(frame)
    recommended = rule.predict(frame[["x3", "x2", "x1"]].assign(extra="text"))
    assert recommended.index.equals(frame.index)
    assert recommended.tolist() == (rule.decision_function(frame).score_1 > 0).astype(int).tolist()
    assert rule.predict(frame[:0]).empty
    pd.testing.assert_frame_equal(frame, before)


def test_predictions_for_a_dask_frame_are_lazy():
    frame, rule = trial(), fit(trial())
    lazy = rule.predict(dd.from_pandas(frame, 3))
    assert isinstance(lazy, dd.Series)
    pd.testing.assert_series_equal(lazy.compute(), rule.predict(frame))


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_summary(request):
    options = {"propensity": "estimate", "validate": True}
    on_threads = fit(observational(800), **options).summary_
    request.getfixturevalue("client")
    assert fit(dd.from_pandas(observational(800), 3), **options).summary_["value"] == pytest.approx(
        on_threads["value"]
    )


def test_without_validation_the_estimates_are_null():
    summary = fit(trial()).summary_
    keys = ["value", "ipw_value", "arm_values", "effects", "best_arm", "gain", "verdict"]
    assert [summary[key] for key in keys] == [None] * 7
    assert sum(summary["shares"].values()) == pytest.approx(1)


def test_warnings_are_raised_as_well_as_stored():
    with pytest.warns(UserWarning, match=r"\[not-randomized\]"):
        fit(observational())


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_is_silent(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
        "from tests.cohorts import fit, trial\n"
        "print(fit(trial(), tune=True, validate=True, method='l1-pls').summary_['verdict'])\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert (run.stdout, run.stderr) == ("personalize\n", "")


def test_the_public_names():
    assert all(getattr(itr_dask, name).__name__ == name for name in itr_dask.__all__)
    assert not hasattr(itr_dask, "Cohort")


@pytest.mark.parametrize("method", ESTIMATORS)
def test_an_estimator_is_one_fit_of_its_method_and_clones(method):
    frame = trial(share=0.7)
    estimator = clone(ESTIMATORS[method](**TRIAL, max_depth=2, features=["x1", "x2"]))
    with pytest.raises(NotFittedError):
        estimator.predict(frame)
    estimator.set_params(n_estimators=20).fit(frame)
    rule = fit(frame, method=method, features="x1,x2", param={"max_depth": 2, "n_estimators": 20})
    np.testing.assert_array_equal(scores(estimator, frame), scores(rule, frame))
    share = frame.arm.map(frame.arm.value_counts(normalize=True))
    value = np.average(frame.y, weights=(rule.predict(frame) == frame.arm) / share)
    assert estimator.score(frame) == pytest.approx(value)
    assert not hasattr(clone(estimator), "rule_")


def test_a_higher_score_is_better_under_minimize_too():
    frame = trial()
    higher = cross_val_score(IndirectBoosting(**TRIAL), frame, cv=3)
    lower = cross_val_score(
        IndirectBoosting(**TRIAL, minimize=True), frame.assign(y=-frame.y), cv=3
    )
    assert higher == pytest.approx(lower)
    assert higher.min() > 1.7


@pytest.mark.parametrize(
    ("estimator", "as_dask"),
    [(IndirectBoosting, False), (DirectBoostingI, True), (DirectBoostingII, True)],
)
def test_dask_ml_searches_our_estimators(client, estimator, as_dask):
    frame = trial(900)
    frame["y"] = np.sign(frame.x1 * (frame.x2 + 0.4)) * (frame.arm - 0.5) + frame.x3 / 5
    search = GridSearchCV(estimator(**TRIAL, n_estimators=30), {"max_depth": [1, 3]}, cv=2)
    search.fit(dd.from_pandas(frame, 3) if as_dask else frame)
    assert search.best_params_ == {"max_depth": 3}
    assert (search.predict(frame) == (frame.x1 * (frame.x2 + 0.4) > 0)).mean() > 0.95


def test_a_pickled_rule_names_no_inner_class():
    rule, frame = fit(trial()), trial(seed=1)
    pickled = pickle.dumps(rule)
    assert set(re.findall(rb"itr_dask[.a-z_]*", pickled)) == {b"itr_dask.rule"}
    assert pickle.loads(pickled).decision_function(frame).equals(rule.decision_function(frame))
    assert pickle.loads(pickled).summary_ == rule.summary_
