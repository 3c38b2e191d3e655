"""Effort follows the information in the data, and not its rows."""

import numpy as np
import pytest

import itr_dask
from tests.cohorts import load_cohort, resize, summary_of, trial
from tests.doses import cohorts as doses


@pytest.mark.slow
def test_rows_without_an_outcome_do_not_cut_the_validation():
    frame = trial(101_500).assign(y=lambda f: f.y.where(f.index < 1500))
    validation = summary_of(frame, outer_folds=None)["validation"]
    assert validation == {"scheme": "5 folds", "rows": 1500}


def test_they_leave_all_the_effort_as_it_is_without_them():
    frame = trial(9000).assign(y=lambda f: f.y.where(f.index < 1500))
    assert load_cohort(frame).info.effort == load_cohort(frame.dropna()).info.effort


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize(("events", "scheme"), [(199, "5 folds"), (200, "held-out part")])
def test_a_large_cohort_with_few_events_tests_them_all(monkeypatch, censored, events, scheme):
    resize(monkeypatch, large_rows=0, cell_rows=200)
    frame = trial(1000).assign(y=np.arange(1000) < events)
    options = {"event": "event", "horizon": 2} if censored else {}
    if censored:
        frame = frame.assign(event=frame.y, y=np.where(frame.y, 1.0, 3.0))
    assert summary_of(frame, outer_folds=None, **options)["validation"]["scheme"] == scheme


def test_clusters_without_an_outcome_do_not_count():
    frame = trial(3000).assign(site=lambda f: np.where(f.index < 2000, f.index % 20, f.index))
    info = load_cohort(frame.assign(y=frame.y.where(frame.index < 2000)), cluster="site").info
    assert (info.clusters, info.effort.clusters, info.effort.few_clusters) == (1020, 20, True)


@pytest.mark.slow
def test_a_dose_is_tested_on_every_outcome_and_for_all_rows(monkeypatch):
    resize(monkeypatch, dose_test_rows=1000)
    frame = doses.dosed(5000)
    # Those with an outcome do better than the rest.
    seen = np.random.default_rng(1).random(5000) < np.where(frame.x2 > 0, 0.25, 0.1)
    summary = itr_dask.train(frame.assign(y=frame.y.where(seen)), **doses.ROLES).summary_
    assert summary["validation"]["rows"] == seen.sum()
    given = summary["value"]["estimate"] - summary["gain_over_observed"]["estimate"]
    assert given == pytest.approx(frame.y.mean(), abs=0.2)
    assert frame.y[seen].mean() > frame.y.mean() + 0.3
