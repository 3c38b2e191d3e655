"""A cohort too large for the workers is refused, and each way out that the message names works."""

import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import dask
import dask.dataframe as dd
import numpy as np
import pytest

import itr_dask
from itr_dask.engine import Placement
from itr_dask.engine.disk.space import Disk, disks
from itr_dask.engine.runner import ClusterRunner, LocalRunner
from itr_dask.intake import capacity
from itr_dask.intake.capacity import Memory
from itr_dask.intake.loading import survey_study
from itr_dask.intake.readings import ArmReading
from itr_dask.intake.study import Study
from itr_dask.methods import METHODS
from itr_dask.options import TrainOptions, parse
from itr_dask.tables import open_table
from tests.cohorts import all_rows, error_rate, fit, load_cohort, resize, trial, write_parts

ROLES = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
ONE_FIT = ["--method", "direct-2", "--no-tune", "--no-validate", "--param", "n_estimators=5"]


def have_workers(monkeypatch, limits):
    monkeypatch.setattr(ClusterRunner, "memory_limits", limits)


def test_the_limits_are_those_of_the_workers(client):
    assert ClusterRunner(client).memory_limits == [4e9, 4e9]


@pytest.mark.slow
def test_the_refusal_comes_before_loading_and_its_advice_works(
    itr, tmp_path, monkeypatch, too_large_for_a_task
):
    data = write_parts(trial(5000), tmp_path / "d", [3000, 2000])
    command = ["train", data, *ROLES, *ONE_FIT, "--out", tmp_path / "m", "--overwrite", "--json"]
    have_workers(monkeypatch, [1e6, 9e9])
    with monkeypatch.context() as patch:
        patch.delattr(Study, "load")
        message = itr(*command).refusal
    assert re.search(r"5,000 rows of 3 features need about .* GB", message)
    assert not (tmp_path / "m").exists()

    rows = int(re.search(r"--sample (\d+)", message)[1])
    assert itr(*command, "--sample", rows).json["rows"] == pytest.approx(rows, rel=0.1)
    workers = int(re.search(r"cluster of (\d+) workers", message)[1])
    have_workers(monkeypatch, [1e6] * (workers - 1))
    assert "need about" in itr(*command).refusal
    have_workers(monkeypatch, [1e6] * workers)
    assert itr(*command).json["rows"] == 5000


def test_a_small_cohort_must_fit_in_one_worker(client, monkeypatch):
    have_workers(monkeypatch, [1e6] * 50)
    with pytest.raises(itr_dask.InputError, match="in one worker") as refusal:
        fit(trial(5000))
    rows = int(re.search(r"`sample` (\d+)", str(refusal.value))[1])
    assert fit(trial(5000), sample=rows).summary_["rows"] == pytest.approx(rows, rel=0.1)


@pytest.mark.parametrize("cause", [None, "missing outcomes", "a rare event", "many levels"])
def test_a_copy_of_the_rows_is_counted_wherever_weights_cannot_spare_it(monkeypatch, cause):
    resize(monkeypatch, uncopied_rows=0, cell_rows=50)
    frame, given = trial(20_000), {}
    if cause == "missing outcomes":
        frame.loc[::10, "y"], given = np.nan, {"missing_outcome": "adjust"}
    elif cause == "a rare event":
        frame["y"] = frame.index % 100 == 0
    elif cause == "many levels":
        frame["site"] = (frame.index % 1500).map("s{}".format)
    options = parse(TrainOptions, {"treatment": "arm", "outcome": "y", **given})
    study = survey_study(LocalRunner(), open_table(frame), options, ArmReading())
    assert METHODS["direct-2"].copies_rows(study, in_folds=True) == (cause is not None)


def test_evaluate_and_compare_refuse_too(itr, tmp_path, monkeypatch):
    data = write_parts(trial(5000), tmp_path / "d", [5000])
    fit(trial()).save(tmp_path / "m")
    have_workers(monkeypatch, [1e6, 1e6])
    assert "--sample" in itr("evaluate", tmp_path / "m", data).refusal
    assert "--sample" in itr("compare", data, *ROLES).refusal


def test_a_sample_is_accounted_for_and_spread_over_a_sorted_table():
    frame = trial(10_000).sort_values(["arm", "x1"], ignore_index=True)
    frame.loc[::100, "y"] = np.nan
    rule = fit(frame, sample=2000)
    rows, dropped = rule.summary_["rows"], rule.summary_["rows_dropped"]
    assert rows == pytest.approx(2000, abs=150)
    assert dropped == {"missing outcome": 100, "not sampled": 9_900 - rows}
    assert error_rate(rule) < 0.02
    checked = itr_dask.evaluate(rule, trial(3000, seed=1), propensity="randomized", sample=500)
    assert checked["rows"] == pytest.approx(500, abs=75)


def test_a_sample_depends_on_the_seed_and_not_on_the_partitions():
    frame = trial(3000)
    whole, parted, reseeded = (
        all_rows(load_cohort(data, sample=500, seed=seed)).x.tolist()
        for data, seed in ((frame, 0), (dd.from_pandas(frame, 7), 0), (frame, 1))
    )
    assert whole == parted != reseeded


def test_a_sample_larger_than_the_cohort_takes_every_row():
    summary = fit(trial(300), sample=1000).summary_
    assert (summary["rows"], summary["rows_dropped"]) == (300, {})


def test_a_sample_that_misses_an_arm_is_refused():
    frame = trial(20_000)
    frame.loc[:1, "arm"] = 2
    with pytest.raises(itr_dask.InputError, match="no row of arm '2'"):
        fit(frame, sample=200)


def plan(monkeypatch, rows, limit, free=1e12, shared=False, boosts_all=False, in_memory=False):
    """For 50 features and two workers."""
    info = load_cohort(trial(100)).info
    placement, effort = Placement(rows, 50, 2, limit), replace(info.effort, rows=rows)
    found = [Disk("/scratch", int(free), (0, 0 if shared else each), in_memory) for each in (1, 2)]
    monkeypatch.setattr(capacity, "disks", lambda _: found)
    runner = SimpleNamespace(memory_limits=[limit] * 2)
    return Memory.of(runner, replace(info, placement=placement, effort=effort), boosts_all, False)


@pytest.mark.parametrize(
    ("rows", "limit", "free", "where"),
    [
        (20_000_000, 9e9, 1e12, "memory"),
        (20_000_000, 9e9, 0, "memory"),
        (20_000_000, 5.5e9, 1e12, "disk"),
        # It would spill, but it ran before there were disks to choose.
        (20_000_000, 5.5e9, 0, "memory"),
        (100_000_000, 2e9, 1e12, "disk"),
        (100_000_000, 2e9, 20e9, "nowhere"),
        (100_000_000, 0.5e9, 1e12, "nowhere"),
    ],
)
def test_where_the_rows_go(monkeypatch, rows, limit, free, where):
    memory = plan(monkeypatch, rows, limit, free)
    assert ("nowhere" if memory.objection else "disk" if memory.disk_bytes else "memory") == where


def test_a_refusal_has_the_figures_of_the_disk_that_the_workers_share(monkeypatch):
    assert plan(monkeypatch, 100_000_000, 2e9, 40e9).disk_bytes == pytest.approx(46e9)
    objection = plan(monkeypatch, 100_000_000, 2e9, 40e9, shared=True).objection
    assert "would need 23.0 GB in '/scratch', which has 20.0 GB free for each" in objection
    rows = int(re.search(r"--sample (\d+)", objection)[1])
    assert rows > 80_000_000
    assert plan(monkeypatch, rows, 2e9, 40e9, shared=True).disk_bytes


def test_a_method_that_boosts_every_row_needs_the_memory_for_that(monkeypatch):
    assert not plan(monkeypatch, 40_000_000, 3e9, boosts_all=True).notices
    refused = plan(monkeypatch, 100_000_000, 2e9, boosts_all=True)
    assert re.search(r"on disk, a worker would need 5\.\d GB of memory", refused.objection)
    (notice,) = plan(monkeypatch, 100_000_000, 2e9).notices
    assert "random sample" in notice.message


def test_a_disk_that_is_memory_is_named(monkeypatch):
    (notice,) = plan(monkeypatch, 20_000_000, 3e9, in_memory=True).notices
    assert "'/scratch', which is itself in memory" in notice.message


def test_a_workers_own_allowance_counts_before_the_disks_space(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path), "itr.disk-limit": "1Mi"}):
        (first,) = disks(LocalRunner())
        Path(first.folder, "of-another-job").write_bytes(bytes(1000))
        (second,) = disks(LocalRunner())
    assert capacity._fullest([first, first])[1] == 2**20
    assert capacity._fullest([second])[1] == 2**20 - 1000
