"""Confounders that a large cohort's models follow only roughly, such as the seasons."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

from itr_dask.cohort import Effort, folds_of
from itr_dask.nuisance import lack_of_fit
from itr_dask.nuisance.lack_of_fit import misfitted_columns
from itr_dask.nuisance.tree_layer import fit_trees
from tests.cohorts import all_rows, load_cohort, resize, unchanged, with_outcome_hat

COLUMNS = tuple(range(6))


def noise(rows):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(-1, 1, (rows, 6))).add_prefix("x")
    return frame.assign(arm=random.integers(2, size=rows), y=random.normal(size=rows))


def test_the_p_value_is_that_of_a_plain_calculation(monkeypatch):
    frame = noise(6400).assign(y=lambda f: f.y + 0.15 * np.sin(16 * f.x2))
    squares = frame.y**2
    bins = (frame.x2.rank() - 1) // 100
    variances = squares.groupby(bins).sum().clip(lower=100 * squares.mean())
    p_value = stats.chi2.sf((frame.y.groupby(bins).sum() ** 2 / variances).sum(), 64)
    for factor, found in ((1.01, (2,)), (0.99, ())):
        monkeypatch.setattr(lack_of_fit, "P_VALUE", factor * p_value)
        assert misfitted_columns(load_cohort(frame).examples(), COLUMNS) == found


def test_gaps_count_as_a_bin_and_a_rare_event_raises_no_false_alarm():
    frame = noise(20_000).assign(x3=lambda f: f.x3.where(f.x0 < 0.5), x4=lambda f: f.x4 > 0.9)
    rare = frame.assign(y=frame.y > 2.8)

    def beside_the_rate(examples):
        start = np.full(len(examples), logit(rare.y.mean()))
        return examples.having(target=(examples.target != 0) * 1.0, offset=start)

    assert misfitted_columns(load_cohort(rare).examples().map(beside_the_rate), COLUMNS) == ()
    frame["x5"] = frame.x5.where(frame.index % 10 > 0)
    frame["y"] += 0.4 * (frame.x5.isna() - 0.1)
    assert misfitted_columns(load_cohort(frame).examples(), COLUMNS) == (5,)


@pytest.mark.parametrize("size", [0, 0.125])
def test_a_pattern_too_faint_for_trees_on_a_sample_gets_trees_on_all_rows(size, monkeypatch):
    resize(monkeypatch, ample_rows=24_000)
    # At this size, luck decides whether the trial alone would find it.
    monkeypatch.setattr("itr_dask.nuisance.tree_layer.CLEAR_GAIN", 6.0)
    cohort = load_cohort(noise(60_000).assign(y=lambda f: f.y + size * np.sin(16 * f.x2)))
    trees = fit_trees(cohort.examples(), folds_of(2)[0], False, unchanged, set())
    if not size:
        assert trees is None
        return
    x = all_rows(cohort).x
    assert trees.columns == (2,)
    assert np.corrcoef(trees.predict(x)[:, 0], np.sin(16 * x[:, 2]))[0, 1] > 0.8


@pytest.mark.slow
def test_the_steps_that_follow_a_curve_stay_where_they_were_fitted(monkeypatch):
    frame = noise(50_000)
    seasons = np.sin(16 * frame.x2)
    cohort = load_cohort(frame.assign(y=seasons + 0.3 * frame.y))

    def error():
        fitted = all_rows(with_outcome_hat(cohort)).outcome_hat[:, 0]
        return np.std(fitted * cohort.info.outcome.unit - seasons)

    as_fitted = error()
    monkeypatch.setattr(Effort, "shares_edges", True)
    assert as_fitted < 0.95 * error()
