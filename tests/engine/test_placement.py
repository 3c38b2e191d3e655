"""Where the work runs must not change what comes out."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream

from itr_dask.cohort import Block, Effort
from itr_dask.cohort.dataset import Dataset
from itr_dask.engine.runner import ClusterRunner
from tests.cohorts import (
    BOOSTING,
    fit,
    load_cohort,
    observational,
    resize,
    scores,
    trial,
    write_parts,
)
from tests.processes import workers_that_ran

pytestmark = pytest.mark.slow

SHORT = {"n_estimators": 15, "max_depth": 2, "learning_rate": 0.3}


@pytest.mark.parametrize("method", BOOSTING)
def test_task_and_collective_fits_agree(client, monkeypatch, method):
    # With fewer distinct values than bins, both placements find the same split points.
    frame = trial(2000, share=0.3).round({"x1": 1, "x2": 1, "x3": 1})
    frame["w"] = np.random.default_rng(0).uniform(0.5, 2, 2000)
    task = fit(frame, method=method, param=SHORT, weight="w")
    resize(monkeypatch, task_bytes=0)
    with get_task_stream() as stream:
        collective = fit(frame, method=method, param=SHORT, weight="w")
    assert (task.summary_["training_workers"], collective.summary_["training_workers"]) == (1, 2)
    assert len(workers_that_ran(stream, "fn-")) == 2
    np.testing.assert_allclose(scores(collective, frame), scores(task, frame), atol=1e-5)


def test_task_and_collective_searches_agree_and_use_both_workers(client, monkeypatch):
    frame = trial(2000, noise=2).round({"x1": 1, "x2": 1, "x3": 1})
    param = {"n_estimators": [3, 20], "max_depth": [1, 3], "learning_rate": 0.3}
    with get_task_stream() as stream:
        by_tasks = fit(frame, tune=True, folds=3, param=param)
    fits = workers_that_ran(stream, "candidate-fit-score")
    assert (len(fits), fits.total()) == (2, 2 * 3)
    resize(monkeypatch, task_bytes=0)
    collective = fit(frame, tune=True, folds=3, param=param)
    pd.testing.assert_frame_equal(collective.search_, by_tasks.search_, atol=1e-3)


def test_a_large_cohort_is_never_joined(client, too_large_for_a_task, monkeypatch):
    """Only bounded samples are, and those are cut down here to a part of the cohort."""
    resize(monkeypatch, sample_values=3 * 1000)
    joined, plain = [], Dataset.joined

    def spy(self):
        joined.append(self.count())
        return plain(self)

    monkeypatch.setattr(Dataset, "joined", spy)
    param = SHORT | {"n_estimators": [5, 15]}
    options = {"tune": True, "validate": True, "folds": 2, "outer_folds": 2, "param": param}
    monkeypatch.setattr(Effort, "nuisance_folds", 2)
    summary = fit(observational(6000), propensity="estimate", **options).summary_
    assert 0 < max(joined) < 1200
    assert summary["verdict"] == "personalize"
    assert summary["effects"]["1"]["estimate"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("large", [False, True])
def test_the_rule_survives_repartitioning(client, monkeypatch, tmp_path, large):
    if large:
        resize(monkeypatch, task_bytes=0)
    frame = trial(2000)
    layouts = {"one": [2000], "many": [100] * 20, "gaps": [0, 1, 0, 1500, 499, 0]}
    first, *others = (
        fit(write_parts(frame, tmp_path / name, sizes), param=SHORT | {"subsample": 0.7})
        for name, sizes in layouts.items()
    )
    assert first.summary_["training_workers"] == (2 if large else 1)
    for other in others:
        np.testing.assert_array_equal(scores(other, frame), scores(first, frame))


@pytest.mark.parametrize("large", [False, True])
def test_memory_does_not_change_the_rule(client, monkeypatch, large):
    """Here it is only what the job is told. benchmarks/memory.py has workers that are so small."""
    if large:
        resize(monkeypatch, large_rows=0, first_rung_rows=500, cell_rows=100, task_bytes=200_000)
    rules, param = [], SHORT | {"max_depth": [1, 2, 3]}
    for memory in (8e6, 1e12):
        monkeypatch.setattr(ClusterRunner, "memory_limits", [memory] * 2)
        options = {"tune": True, "validate": True, "folds": 2, "outer_folds": 2, "param": param}
        rules.append(fit(frame := trial(4000, noise=2), **options))
    assert rules[0].summary_ == rules[1].summary_
    assert rules[0].summary_["training_workers"] == (2 if large else 1)
    np.testing.assert_array_equal(*(scores(rule, frame) for rule in rules))


def test_the_same_seed_gives_the_same_rule_and_another_seed_does_not(client, too_large_for_a_task):
    frame = trial(3000)
    param = SHORT | {"subsample": 0.5}
    first, again, other = (fit(dd.from_pandas(frame, 5), param=param, seed=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(scores(again, frame), scores(first, frame))
    assert not np.allclose(scores(other, frame), scores(first, frame))


def test_a_worker_with_no_rows_of_an_arm_sits_out(client, too_large_for_a_task):
    frame = trial(2000).sort_values("arm")
    rule = fit(frame, method="indirect", param=SHORT)
    assert (rule.predict(frame) == (frame.x1 > 0)).mean() > 0.97


def test_partitions_with_different_categories_train_the_right_rule(
    client, too_large_for_a_task, tmp_path
):
    frame = trial(2000).sort_values("x1", ignore_index=True)
    frame["site"] = pd.cut(frame.pop("x1"), [-1, -0.5, 0, 0.5, 1], labels=list("dacb")).astype(str)
    for index, part in enumerate([frame[:700], frame[700:1600], frame[1600:]]):
        part.astype({"site": "category"}).to_parquet(tmp_path / f"{index}.parquet")
    rule = fit(tmp_path, param=SHORT)
    assert (rule.predict(frame) == frame.site.isin(["c", "b"])).all()


def test_chunks_are_even_and_in_order_on_every_worker(client, too_large_for_a_task, monkeypatch):
    resize(monkeypatch, chunk_rows=50)
    blocks = load_cohort(dd.from_pandas(trial(1000), 3), ClusterRunner(client)).blocks
    assert [len(block) for block in blocks.collect()] == [50] * 20
    assert Block.join(blocks.collect()).row.tolist() == list(range(1000))
    assert blocks.map(len).total() == 1000
    assert len({worker for held in client.who_has(blocks.handles).values() for worker in held}) == 2
