import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from itr_dask.cohort import folds
from itr_dask.cohort.folds import Fold, folds_of
from itr_dask.engine.runner import ClusterRunner
from itr_dask.intake import clusters
from tests.cohorts import all_rows, load_cohort, trial


def test_folds_and_the_folds_within_them_are_even_in_every_arm():
    block = all_rows(load_cohort(trial(503, share=0.1)))
    for rows in (block, Fold(2, 5).training(block), Fold(1, 3).held_out(block)):
        counts = np.array([np.bincount(fold.held_out(rows).arm) for fold in folds_of(10)])
        assert np.ptp(counts, axis=0).max() <= 1
    fold = Fold(2, 5)
    assert sorted([*fold.training(block).row, *fold.held_out(block).row]) == list(range(503))


@pytest.mark.parametrize("cluster", [None, "site"])
def test_a_rows_fold_follows_the_seed_and_not_the_partitions_or_workers(
    client, too_large_for_a_task, cluster
):
    frame = trial().assign(site=np.random.default_rng(0).integers(40, size=600))
    here = all_rows(load_cohort(frame, cluster=cluster)).unit
    spread = load_cohort(dd.from_pandas(frame, 7), ClusterRunner(client), cluster=cluster)
    np.testing.assert_array_equal(all_rows(spread).unit, here)
    other = all_rows(load_cohort(frame, cluster=cluster, seed=1)).unit
    assert np.mean(other % 5 == here % 5) < 0.5


def test_shuffling_in_windows_is_a_permutation_within_each_stratum(monkeypatch):
    monkeypatch.setattr(folds, "WINDOW", 16)
    result = folds.shuffled(np.arange(100), (37, 0, 63), seed=0)
    assert sorted(result[:37]) == list(range(37))
    assert sorted(result[37:]) == list(range(37, 100))
    np.testing.assert_array_equal(folds.shuffled(np.arange(20, 50), (37, 0, 63), 0), result[20:50])


@pytest.mark.parametrize("most", [50_000, 25])
def test_a_cluster_shares_a_fold_also_when_clusters_are_pooled(monkeypatch, most):
    monkeypatch.setattr(clusters, "MOST_CLUSTERS", most)
    site = pd.Series(np.random.default_rng(0).integers(60, size=600)).map("site {}".format)
    cohort = load_cohort(dd.from_pandas(trial().assign(site=site), 3), cluster="site")
    assert cohort.info.clusters == min(most, 60)
    assert (pd.Series(all_rows(cohort).unit).groupby(site).nunique() == 1).all()
