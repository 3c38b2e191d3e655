import json
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.engine.runner import LocalRunner
from itr_dask.options import parse
from itr_dask.options.jobs import RetrainJob
from itr_dask.registry.log import Arrival, Registry, retrained
from itr_dask.results import Interval, as_json
from itr_dask.tables import open_table
from itr_dask.workflows import retrain as workflow
from tests.cohorts import ROLES, error_rate, resize, trial
from tests.object_store import SECRET

FLAGS = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
QUICK = ["--method", "indirect", "--no-tune", "--outer-folds", 2, "--param", "n_estimators=20"]


ZERO = Interval(0.0, 0.0, 0.0, 0.0)
ARRIVAL = Arrival(True, "", method="auto", rows=1, value=ZERO, gain=ZERO, verdict="single-arm")


def drifted(seed):
    """Now arm 1 is better where x1 < 0."""
    return trial(1000, seed).assign(x1=lambda frame: -frame.x1)


def retrain(frame, registry, **options):
    defaults = {"propensity": "randomized", "method": "indirect", "tune": False, "outer_folds": 2}
    job = parse(RetrainJob, ROLES | defaults | {"data": "-", "registry": registry} | options)
    registry = Registry.at(job.registry, True)
    return as_json(workflow.retrain(LocalRunner(), registry, open_table(frame), job))


@pytest.mark.slow
def test_promoted_refused_promoted_after_drift_and_rolled_back(itr, anywhere):
    registry = f"{anywhere}/registry"

    def night(frame, *options):
        frame.to_parquet(f"{anywhere}/cohort.parquet")
        arguments = [f"{anywhere}/cohort.parquet", *FLAGS, *QUICK, *options, "--json"]
        return itr("retrain", *arguments, "--registry", registry).json

    first = night(trial(1000, 0))
    assert (first["version"], first["promoted"]) == (1, True)
    worse = night(trial(1000, 1), "--exclude", "x1")
    assert (worse["version"], worse["promoted"], worse["current"]) == (2, False, 1)
    assert worse["comparison"]["difference"]["high"] < -0.5
    assert error_rate(itr_dask.load(registry)) < 0.05
    better = night(drifted(2).assign(x3=lambda frame: frame.x3 + 1))
    assert (better["version"], better["promoted"]) == (3, True)
    assert better["comparison"]["changed_share"] > 0.9
    assert better["drift"][0]["feature"] == "x3"
    assert better["drift"][0]["shift"] == pytest.approx(np.sqrt(3), abs=0.15)
    assert error_rate(itr_dask.load(registry)) > 0.95

    def manage(*arguments):
        return itr("registry", arguments[0], registry, *arguments[1:], "--json", cluster=False)

    assert manage("rollback").json["current"] == 1
    assert error_rate(itr_dask.load(registry)) < 0.05
    assert "none to go back to" in manage("rollback").refusal
    assert "no version 9" in manage("promote", 9).refusal
    assert manage("promote", 2).json["current"] == 2
    said = itr("registry", "rollback", registry, cluster=False).out.splitlines()[-1]
    assert said.startswith("Version 1 is current, since a rollback at 20")
    assert [each["promoted"] for each in manage("list").json["versions"]] == [True, False, True]

    scores = f"{anywhere}/scores"
    assert itr("score", registry, f"{anywhere}/cohort.parquet", "--out", scores).code == 0
    fs, root = fsspec.url_to_fs(anywhere)
    fs.invalidate_cache()
    assert len(pd.read_parquet(scores)) == 1000
    assert not any(SECRET.encode() in fs.cat(path) or "/." in path for path in fs.find(root))


@pytest.mark.slow
def test_unchanged_data_and_options_make_no_version(tmp_path):
    frame = trial().assign(w=1.0 + trial().index % 2)
    retrain(frame, tmp_path, weight="w")
    again = retrain(frame[::-1], tmp_path, weight="w")
    assert (again["version"], again["promoted"], again["unchanged"]) == (1, False, True)
    assert retrain(frame.assign(w=3 - frame.w), tmp_path, weight="w")["version"] == 2
    assert retrain(frame, tmp_path, weight="w", seed=1)["version"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("id_column", [None, "pid"])
@pytest.mark.parametrize("revised", [False, True])
def test_rows_that_the_current_rule_memorised_do_not_favour_it(tmp_path, id_column, revised):
    frame = trial(2400, noise=3).assign(pid=lambda f: [f"p{i}" for i in f.index])
    options = {"id": id_column, "features": "x1,x2,x3"}
    retrain(frame[:2000], tmp_path, param={"max_depth": 10, "learning_rate": 0.5}, **options)
    overfitted = itr_dask.evaluate(itr_dask.load(tmp_path), frame, propensity="randomized")
    later = frame.assign(y=frame.y + 0.01 * revised).sample(frac=1, random_state=0)
    result = retrain(later, tmp_path, param={"max_depth": 1}, **options)
    assert overfitted["value"]["low"] > result["value"]["high"]
    assert result["comparison"]["rows_seen_by_current"] == 2000
    assert result["comparison"]["difference"]["low"] > 0
    assert result["promoted"]


def test_of_a_large_cohort_a_share_is_remembered_and_compared(tmp_path, monkeypatch):
    resize(monkeypatch, test_rows=500)
    retrain(trial(2000), tmp_path)
    comparison = retrain(pd.concat([trial(2000), trial(2000, 1)]), tmp_path)["comparison"]
    assert comparison["rows"] == pytest.approx(1000, rel=0.1)
    assert comparison["rows_seen_by_current"] == pytest.approx(500, rel=0.1)


def test_an_equally_good_rule_is_promoted_within_the_margin_only(tmp_path):
    retrain(trial(1000, noise=1), tmp_path)
    strict = retrain(trial(3000, 1, noise=1), tmp_path, margin=0, reference=1)
    assert (strict["promoted"], strict["comparison"]["margin"]) == (False, 0)
    assert strict["comparison"]["changed_share"] < 0.05
    assert retrain(trial(3000, 1, noise=1), tmp_path)["promoted"]


@pytest.mark.slow
def test_a_night_of_spoilt_data_replaces_nothing(tmp_path):
    retrain(trial(1000), tmp_path)
    frame = trial(1000, 1)
    spoilt = {
        "no gain": frame.assign(y=frame.y.sample(frac=1, random_state=0).to_numpy()),
        "leak": frame.assign(later=frame.y),
        "lacks 'x3'": frame.drop(columns="x3"),
        "arms differ": frame.assign(arm=frame.arm + 1),
    }
    for reason, data in spoilt.items():
        result = retrain(data, tmp_path, margin=10)
        assert (result["promoted"], result["current"]) == (False, 1)
        assert reason in result["reason"]


@pytest.mark.slow
def test_a_retrain_that_is_overtaken_compares_with_the_new_current_version(tmp_path, monkeypatch):
    retrain(drifted(0), tmp_path)
    plain = workflow.rule_on

    def another_job_finishes_meanwhile(*arguments):
        monkeypatch.setattr(workflow, "rule_on", plain)
        assert retrain(trial(1000, 1), tmp_path)["promoted"]
        return plain(*arguments)

    monkeypatch.setattr(workflow, "rule_on", another_job_finishes_meanwhile)
    result = retrain(trial(1000, 2), tmp_path, exclude=["x1"])
    assert (result["version"], result["comparison"]["against"], result["current"]) == (3, 2, 2)
    assert len(list((tmp_path / "versions").iterdir())) == 3


def test_writers_at_the_same_moment_each_get_their_own_number(tmp_path):
    registry = Registry.at(str(tmp_path), may_be_new=True)

    def commit(name):
        folder = registry.new_folder()
        return registry.commit(lambda last: retrained(last, folder, name, ARRIVAL))

    with ThreadPoolExecutor(8) as pool:
        numbers = [entry.version for entry in pool.map(commit, map(str, range(24)))]
    assert sorted(numbers) == [entry.version for entry in registry.entries()] == list(range(1, 25))


def test_a_writer_that_loses_the_race_takes_the_next_number(anywhere):
    registry, seen = Registry.at(anywhere, may_be_new=True), []

    def entry(name, last):
        return retrained(last, registry.new_folder(), name, ARRIVAL)

    def overtaken(last):
        seen.append(last)
        if len(seen) == 1:
            registry.commit(lambda last: entry("quick", last))
        return entry("slow", last)

    registry.commit(overtaken)
    assert [each.latest.signature for each in registry.entries()] == ["quick", "slow"]


def test_what_is_not_a_sound_registry_is_refused(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(itr_dask.InputError, match="not a registry"):
        retrain(trial(), tmp_path)
    retrain(trial(), tmp_path / "r")
    entry = tmp_path / "r" / "log" / "00000001.json"
    entry.write_text(json.dumps(json.loads(entry.read_text()) | {"format_version": 99}))
    with pytest.raises(itr_dask.InputError, match="newer format"):
        itr_dask.load(tmp_path / "r")
    entry.write_text("{")
    with pytest.raises(itr_dask.InputError, match="registry is damaged"):
        itr_dask.load(tmp_path / "r")


@pytest.mark.parametrize("spoil", [lambda x: np.nan, lambda x: x * 100, lambda x: x / 100])
def test_a_broken_column_does_not_make_the_current_rule_look_worse(tmp_path, spoil):
    def cohort(seed):
        return trial(800, seed).assign(y=lambda f: f.y - 0.8 * f.arm)

    retrain(cohort(0), tmp_path)
    result = retrain(cohort(1).assign(x1=lambda f: spoil(f.x1)), tmp_path)
    assert not result["promoted"]
    assert "'x1'" in result["reason"]


def test_ids_that_restart_in_each_export_are_new_patients(tmp_path):
    retrain(trial(800).assign(pid=range(800)), tmp_path, id="pid")
    frame = trial(800, 1).assign(pid=range(800), proxy=lambda f: f.x1 + f.x3)
    result = retrain(frame, tmp_path, id="pid", features=["proxy"])
    assert (result["comparison"]["rows"], result["comparison"]["rows_seen_by_current"]) == (800, 0)
    assert result["comparison"]["difference"]["high"] < 0


def test_patients_whose_features_were_edited_are_left_out_of_the_comparison(tmp_path):
    frame = trial(1000).assign(pid=range(1000))
    retrain(frame[:700], tmp_path, id="pid")
    assert (
        retrain(frame.assign(x3=frame.x3 + 0.01), tmp_path, id="pid")["comparison"]["rows"] == 300
    )


def test_a_changed_meaning_of_the_outcome_is_not_promoted(tmp_path):
    frame = trial().assign(y=lambda f: np.where(f.y > 1, "alive", "dead"))
    retrain(frame, tmp_path, positive="alive")
    assert "'positive'" in retrain(frame, tmp_path, positive="dead")["reason"]


def test_a_changed_byte_in_the_record_of_rows_is_named_as_damage(tmp_path):
    retrain(trial(), tmp_path, method="q-learning")
    (path,) = tmp_path.glob("versions/*/training-rows.parquet")
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)
    with pytest.raises(itr_dask.InputError, match=r"damaged: training-rows\.parquet"):
        retrain(trial(seed=1), tmp_path, method="q-learning")


def test_corrected_clusters_are_new_data_and_reordered_rows_are_not(tmp_path):
    frame, options = trial().assign(site=np.arange(600) % 40), {"method": "q-learning"}
    retrain(frame, tmp_path, cluster="site", **options)
    assert retrain(frame[::-1], tmp_path, cluster="site", **options)["unchanged"]
    moved = frame.assign(site=np.arange(600) // 15)
    assert not retrain(moved, tmp_path, cluster="site", **options)["unchanged"]
