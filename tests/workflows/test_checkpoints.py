"""A job with --checkpoint goes on from what it kept, and trusts nothing else."""

import logging
import os
import pickle
import re
import shutil
from contextlib import contextmanager

import dask
import fsspec
import numpy as np
import pandas as pd
import pytest

import itr_dask
from benchmarks.survival import censored_trial
from itr_dask.intake import capacity
from itr_dask.storage import StoragePath
from itr_dask.storage.sealed import DamagedError, read_sealed, write_sealed
from itr_dask.workflows import checkpoints, outputs
from itr_dask.workflows import train as training
from itr_dask.workflows.checkpoints import Checkpoint
from tests.cohorts import LARGE, ROLES, fit, observational, resize, trial, write_parts
from tests.doses import cohorts as doses

FLAGS = ["--treatment", "arm", "--outcome", "y", "--method", "q-learning", "--outer-folds", 2]


class CrashError(Exception):
    pass


@contextmanager
def crashing(owner=training, name="fit_profile", after=0):
    """By default at the very end of training, when every step is kept."""
    real, calls = getattr(owner, name), []

    def crash(*arguments):
        calls.append(arguments)
        if len(calls) > after:
            raise CrashError
        return real(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, crash)
        yield


@pytest.fixture
def written(monkeypatch):
    keys, write = [], Checkpoint.write
    monkeypatch.setattr(Checkpoint, "write", lambda s, k, v: keys.append(k) or write(s, k, v))
    return keys


@pytest.fixture(autouse=True)
def _progress(caplog):
    caplog.set_level(logging.INFO, "itr_dask.progress")


def trained(frame, **options):
    rule = itr_dask.train(frame, **ROLES | {"outer_folds": 2} | options)
    return rule.summary_, rule.predict(frame).tolist()


def crashed(frame, **options):
    with crashing(), pytest.raises(CrashError):
        trained(frame, **options)


def with_gaps(frame):
    return frame.assign(y=frame.y.where(np.arange(len(frame)) % 9 > 0))


def with_more(rows=900):
    frame, random = observational(rows), np.random.default_rng(1)
    harm = (random.random(rows) < 0.1 + 0.2 * frame.arm) * 1
    offer = np.where(random.random(rows) < 0.85, frame.arm, 1 - frame.arm)
    site = random.integers(0, 40, rows).astype(str).astype(object) + "s"
    return frame.assign(harm=harm, offer=offer, site=site, years=random.uniform(1, 2, rows))


LINEAR = {"method": "q-learning", "features": ["x1", "x2", "x3"]}
CASES = {
    "trimmed": (
        lambda: with_gaps(observational(900)),
        {"trim": True, "clip": 0.25, "method": "direct-2", "tune": False},
    ),
    "censored": (
        lambda: censored_trial(500, 0)[0],
        {"event": "event", "horizon": 2, "method": "q-learning"},
    ),
    "late entry": (
        lambda: censored_trial(500, 0)[0].assign(start=lambda f: 0.1 * f.y * (f.index % 2)),
        {"event": "event", "horizon": 2, "entry": "start", "method": "q-learning"},
    ),
    "doses": (lambda: doses.dosed(600), doses.ROLES),
    "doses on few features": (lambda: doses.dosed(600), doses.ROLES | {"adjust": ["x2"]}),
    "limit": (with_more, LINEAR | {"limit": {"harm": 0.05}, "features": ["x1"], "adjust": ["x2"]}),
    "instrument": (with_more, LINEAR | {"instrument": "offer"}),
    "strata": (with_more, LINEAR | {"strata": ["harm"], "propensity": "randomized"}),
    "rates": (with_more, LINEAR | {"outcome": "harm", "exposure": "years"}),
    "case-control": (with_more, LINEAR | {"outcome": "harm", "prevalence": 0.05}),
    "costs": (
        lambda: with_more().assign(y=lambda f: np.exp(f.y)),
        {"features": ["x1", "x2", "site"]},
    ),
    "owl": (lambda: observational(300), {"method": "owl-rbf", "tune": False}),
}


@pytest.mark.parametrize(
    "case",
    [c if c in ("trimmed", "doses") else pytest.param(c, marks=pytest.mark.slow) for c in CASES],
)
def test_a_rerun_fits_no_step_again_and_gives_the_same_rule(case, tmp_path, written):
    draw, options = CASES[case]
    crashed(draw(), **options, checkpoint=str(tmp_path / "kept"))
    assert len(written) > 3
    written.clear()
    assert trained(draw(), **options, checkpoint=str(tmp_path / "kept")) == trained(
        draw(), **options
    )
    assert not written
    assert not os.listdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"method": "indirect", "param": {"max_depth": [1, 2], "n_estimators": 3}}]
)
def test_a_large_job_goes_on_from_within_a_step(client, monkeypatch, tmp_path, written, options):
    resize(monkeypatch, **LARGE)
    options = options | {"checkpoint": str(tmp_path), "outer_folds": None}
    frame = observational(3000)
    whole, steps = trained(frame, **options), len(written)
    assert steps > 15
    with crashing(Checkpoint, "write", 2 * steps // 3), pytest.raises(CrashError):
        trained(frame, **options)
    written.clear()
    assert trained(frame, **options) == whole
    assert len(written) <= steps // 3 + 3


def other_order(frame):
    return frame.iloc[[1, 0, *range(2, len(frame))]]


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        (lambda frame: frame.assign(x3=frame.x3.mask(frame.index == 7, 0)), {}, "other data"),
        (lambda frame: frame.assign(y=frame.y * 2), {}, "other data"),
        (lambda frame: frame.assign(w=frame.w[::-1].to_numpy()), {}, "other data"),
        (lambda frame: frame.assign(arm=frame.arm + 1), {}, "other data"),
        (other_order, {}, "other data"),
        (lambda frame: frame, {"seed": 5, "clip": 0.1}, "other options: .*'(seed|clip)'"),
    ],
)
def test_another_job_starts_afresh_and_says_why(change, options, reason, tmp_path, caplog):
    frame = observational(300).assign(w=np.arange(300) % 7 + 1.0)
    given = {"method": "q-learning", "weight": "w"}
    crashed(frame, **given, checkpoint=str(tmp_path))
    frame, given = change(frame), given | options
    assert trained(frame, **given, checkpoint=str(tmp_path)) == trained(frame, **given)
    assert any(map(re.compile(f"Starting afresh, since .*{reason}").match, caplog.messages))


def test_so_does_a_further_outcome_in_other_units(tmp_path, caplog):
    frame, options = observational(600).assign(h=lambda f: f.y**2), LINEAR | {"also": ["h"]}
    crashed(frame, **options, checkpoint=str(tmp_path))
    trained(frame.assign(h=4 * frame.h), **options, checkpoint=str(tmp_path))
    assert "other data" in caplog.text


def test_so_does_a_job_that_no_longer_thins_its_trees(tmp_path, caplog, monkeypatch):
    with monkeypatch.context() as patch, dask.config.set({"itr.rows-on-disk": True}):
        patch.setattr(capacity._Need, "boosted_rows", 100)
        crashed(trial(300), **LINEAR, checkpoint=str(tmp_path))
    trained(trial(300), **LINEAR, checkpoint=str(tmp_path))
    assert "other limits on memory" in caplog.text


def test_nothing_is_kept_from_within_tasks_whose_order_varies(tmp_path, written):
    def steps(depths):
        written.clear()
        grid = {"max_depth": depths, "learning_rate": 0.3, "n_estimators": 2}
        trained(trial(300), method="direct-2", param=grid, folds=2, checkpoint=str(tmp_path))
        return len(written)

    assert steps([1, 2]) == steps([1, 2, 3, 4])


def test_so_does_another_version(tmp_path, caplog, monkeypatch):
    crashed(trial(300), **LINEAR, checkpoint=str(tmp_path))
    versions = checkpoints._versions() | {"xgboost": "99"}
    monkeypatch.setattr(checkpoints, "_versions", lambda: versions)
    trained(trial(300), **LINEAR, checkpoint=str(tmp_path))
    assert "other versions: 'xgboost'" in caplog.text


def swapped(files):
    first, second = (each.read_bytes() for each in files[:2])
    files[0].write_bytes(second)
    files[1].write_bytes(first)


DAMAGE = {
    "cut short": lambda files: [each.write_bytes(each.read_bytes()[:-9]) for each in files],
    "emptied": lambda files: [each.write_bytes(b"") for each in files],
    "one bit": lambda files: [
        each.write_bytes(bytes(b ^ (i == 200) for i, b in enumerate(each.read_bytes())))
        for each in files
    ],
    "record": lambda files: (files[0].parent / "job").write_bytes(b"x"),
    "swapped": lambda files: [swapped(files[index:]) for index in range(len(files) - 1)],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_is_not_trusted(damage, tmp_path, caplog):
    frame = observational(300)
    crashed(frame, **LINEAR, checkpoint=str(tmp_path))
    DAMAGE[damage](sorted(tmp_path.glob("*/????????*")))
    assert trained(frame, **LINEAR, checkpoint=str(tmp_path)) == trained(frame, **LINEAR)
    assert "is damaged" in caplog.text


def test_reading_a_checkpoint_calls_no_function(tmp_path):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    write_sealed(place := StoragePath.of(str(tmp_path / "step")), "", pickle.dumps(Call()))
    with pytest.raises(DamagedError, match="no plain value"):
        read_sealed(place, "")
    assert not (tmp_path / "made").exists()


def test_a_checkpoint_holds_no_column_of_the_cohort(tmp_path):
    frame = observational(3000)
    crashed(frame, checkpoint=str(tmp_path))
    kept = b"".join(each.read_bytes() for each in tmp_path.glob("*/*"))
    values = frame[["x1", "x2", "x3"]].to_numpy(np.float32).ravel()
    # The knots of a spline are values that some row has.
    assert np.mean([each.tobytes() in kept for each in values[:2000]]) < 0.03


def test_a_store_that_fails_does_not_end_the_job(tmp_path, monkeypatch, caplog):
    def write(place, label, content):
        if label != "job":
            raise OSError("No space left on device")

    monkeypatch.setattr(checkpoints, "write_sealed", write)
    frame = trial(300)
    assert trained(frame, **LINEAR, checkpoint=str(tmp_path)) == trained(frame, **LINEAR)
    assert caplog.text.count("could not keep a step") == 1


@pytest.mark.slow
@pytest.mark.parametrize(("command", "flag"), [("train", "--out"), ("retrain", "--registry")])
def test_the_commands_say_whether_they_resumed(itr, anywhere, tmp_path, command, flag):
    data = write_parts(observational(600), tmp_path / "data", [600])
    job = [command, data, *FLAGS, "--json", "--checkpoint", f"{anywhere}/kept", flag]
    system, root = fsspec.core.url_to_fs(anywhere)
    system.pipe_file(f"{root}/notes.txt", b"mine")
    with crashing():
        assert itr(*job, tmp_path / "a").code == 1
    again, whole = itr(*job, tmp_path / "a").json, itr(*job, tmp_path / "b").json
    assert (again["resumed"], whole["resumed"]) == (True, False)
    assert again["value"] == whole["value"]
    system.invalidate_cache()
    assert system.find(root) == [f"{root}/notes.txt"]


def test_a_checkpoint_is_refused_where_the_job_reads_or_writes(itr, tmp_path):
    data, out = write_parts(trial(300), tmp_path / "data", [300]), tmp_path / "out"
    (tmp_path / "file").touch()
    (tmp_path / "mine" / "itr-train").mkdir(parents=True)
    (notes := tmp_path / "mine" / "itr-train" / "notes.txt").touch()
    for place, output, words in [
        (data, out, "overlaps"),
        (out / "kept", out, "overlaps"),
        (tmp_path, tmp_path / "itr-train" / "model", "overlaps"),
        (tmp_path / "file", out, "a file"),
        (tmp_path / "mine", out, "such as 'notes.txt'"),
    ]:
        assert words in itr("train", data, *FLAGS, "--out", output, "--checkpoint", place).refusal
    assert notes.exists()


@pytest.fixture
def scoring(itr, anywhere, tmp_path):
    """A job that has failed with all its parts written, and what its output should be."""
    frame = trial(1200)
    (rule := fit(frame)).save(tmp_path / "model")
    data = write_parts(frame, tmp_path / "data", [300] * 4)

    def job(*more, out="scores"):
        places = ["--out", f"{anywhere}/{out}", "--checkpoint", f"{anywhere}/kept"]
        return itr("score", tmp_path / "model", data, *places, "--json", *more)

    def fail(*more, **names):
        with crashing(outputs, "_publish"):
            assert job(*more, **names).code == 1

    return job, fail, frame, rule


def files_in(place):
    system, root = fsspec.core.url_to_fs(place)
    system.invalidate_cache()
    return system, {name: system.ukey(name) for name in system.find(root)}


@pytest.mark.slow
@pytest.mark.parametrize(("out", "read"), [("scores", pd.read_parquet), ("s.csv", pd.read_csv)])
def test_scoring_writes_only_the_parts_that_are_lacking_or_damaged(scoring, anywhere, out, read):
    job, fail, frame, rule = scoring
    fail(out=out)
    system, files = files_in(anywhere)
    parts = sorted(name for name in files if ".partial-" in name)
    system.rm_file(parts[1])
    system.pipe_file(parts[2], system.cat_file(parts[3]))
    fail(out=out)
    now = files_in(anywhere)[1]
    assert [now[name] == files[name] for name in (parts[0], parts[3])] == [True, True]
    result = job(out=out).json
    assert (result["resumed"], result["rows"]) == (True, 1200)
    assert read(f"{anywhere}/{out}").recommended.tolist() == rule.predict(frame).tolist()
    assert all(f"/{out}" in name for name in files_in(anywhere)[1])


@pytest.mark.slow
def test_scoring_other_rows_or_otherwise_starts_afresh(scoring, anywhere, tmp_path):
    job, fail, frame, rule = scoring
    fail()
    frame = frame.assign(x1=-frame.x1)
    shutil.rmtree(tmp_path / "data")
    write_parts(frame, tmp_path / "data", [300] * 4)
    changed = job()
    assert (changed.json["resumed"], "other data" in changed.err) == (False, True)
    assert pd.read_parquet(f"{anywhere}/scores").recommended.equals(rule.predict(frame))
    fail("--overwrite")
    assert "other options: 'keep'" in job("--overwrite", "--keep", "x2").err
    assert all("/scores/" in name for name in files_in(anywhere)[1])


def test_scores_that_strict_refuses_do_not_stay(itr, tmp_path):
    fit(trial(), validate=True, method="q-learning").save(tmp_path / "model")
    data = write_parts(trial().assign(x1=lambda f: 1000 * f.x1), tmp_path / "data", [600])
    places = ["--out", tmp_path / "scores", "--checkpoint", tmp_path / "kept"]
    assert "spoilt-feed" in itr("score", tmp_path / "model", data, *places, "--strict").refusal
    assert not list(tmp_path.glob(".scores*"))
