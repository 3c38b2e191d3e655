"""Effort follows the information in the data, and not its rows."""

import numpy as np
import pytest

from tests.cohorts import load_cohort, resize, summary_of, trial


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
