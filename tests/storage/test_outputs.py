"""Outputs that cannot be written, that two jobs want, or whose store goes down."""

import csv
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import fsspec
import pandas as pd
import pytest

import itr_dask
from itr_dask.cli import running
from itr_dask.registry.log import Registry
from itr_dask.rule import fitted
from itr_dask.storage import INCOMPLETE, StoragePath, claims, publishing
from itr_dask.storage.claims import ContestedError, claimed
from itr_dask.tables import open_table
from itr_dask.workflows import retrain as retraining
from itr_dask.workflows import saving
from tests.cohorts import error_rate, fit, trial
from tests.object_store import error_reply, user_who_may
from tests.processes import wait_until
from tests.storage.stored import files_under, restore

ROLES = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
QUICK = [*ROLES, "--method", "q-learning", "--outer-folds", 2]
of = StoragePath.of


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """Each command that writes, up to its output's path."""
    monkeypatch.chdir(tmp_path)
    trial().to_parquet(data := tmp_path / "d.parquet")
    fit(trial()).save(model := tmp_path / "model")
    return {
        "train": ["train", data, *QUICK, "--out"],
        "retrain": ["retrain", data, *QUICK, "--registry"],
        "score": ["score", model, data, "--out"],
        "simulate": ["simulate", "--scenario", 1, "--rows", 100, "--out"],
    }


def act_as(monkeypatch, *rights, under):
    monkeypatch.setitem(fsspec.config.conf, "s3", user_who_may(rights, under))


def forbid_work(monkeypatch):
    monkeypatch.setattr(running, "_runner", lambda *_: 1 / 0)


def test_every_output_is_checked_before_the_work(itr, jobs, bucket, monkeypatch, tmp_path):
    forbid_work(monkeypatch)
    for job in jobs.values():
        assert re.search("Cannot write in .*bucket does not", itr(*job, f"{bucket}-not/x").refusal)
        assert "Cannot write in" in itr(*job, tmp_path / ("x" * 300)).refusal
    page = itr("report", tmp_path / "model", "--out", f"{bucket}-not/r.html", cluster=False)
    assert "Cannot write in" in page.refusal
    assert "is a bucket" in itr(*jobs["score"], bucket).refusal
    act_as(monkeypatch, "GetObject", "ListBucket", under=bucket)
    for job in jobs.values():
        assert "Cannot write in" in itr(*job, f"{bucket}/x").refusal


@pytest.mark.slow
def test_scores_need_the_right_to_delete_and_models_do_not(itr, jobs, bucket, monkeypatch):
    act_as(monkeypatch, "GetObject", "PutObject", "ListBucket", under=bucket)
    assert itr(*jobs["train"], f"{bucket}/m").code == itr(*jobs["retrain"], f"{bucket}/r").code == 0
    forbid_work(monkeypatch)
    before = files_under(bucket)
    for name in ("s", "s.csv"):
        assert "add and delete" in itr(*jobs["score"], f"{bucket}/{name}").refusal
    assert files_under(bucket) == before


@pytest.mark.slow
def test_rights_to_one_prefix_are_enough(itr, jobs, bucket, monkeypatch):
    rights = ["GetObject", "PutObject", "DeleteObject", "ListBucket"]
    act_as(monkeypatch, *rights, under=f"{bucket}/team/")
    for name, job in jobs.items():
        assert itr(*job, f"{bucket}/team/{name}").code == 0


@pytest.fixture
def outage(proxy, monkeypatch):
    """From the end of training, the store fails. Returns the event that ends that."""
    mended = threading.Event()

    def failing(request):
        return request.forward() if mended.is_set() else error_reply(503, "ServiceUnavailable")

    def then_down(work):
        def done(*arguments):
            result = work(*arguments)
            proxy.on_create = proxy.on_other = failing
            return result

        return done

    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setattr(running, "train", then_down(running.train))
    monkeypatch.setattr(retraining, "rule_on", then_down(retraining.rule_on))
    return mended


@pytest.mark.slow
@pytest.mark.parametrize("command", ["train", "retrain"])
def test_a_rule_is_saved_locally_if_the_store_stays_down(itr, jobs, bucket, outage, command):
    with dask.config.set({"itr.timeout": 2}):
        run = itr(*jobs[command], f"{bucket}/m")
    assert (run.code, "again, for up to" in run.err) == (1, True)
    copy = re.search("saved as the model folder '(.*)'", run.err)[1]
    assert error_rate(itr_dask.load(copy)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("command", ["train", "retrain"])
def test_a_rule_waits_for_a_store_that_comes_back(itr, jobs, bucket, outage, command, monkeypatch):
    sleep = time.sleep

    def mend_once_copied(seconds):
        if any(Path().glob("itr-rescued-*")):
            outage.set()
        sleep(seconds)

    monkeypatch.setattr(time, "sleep", mend_once_copied)
    assert itr(*jobs[command], f"{bucket}/m").code == 0
    assert error_rate(itr_dask.load(f"{bucket}/m")) < 0.1
    assert (outage.is_set(), list(Path().glob("itr-rescued-*"))) == (True, [])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["train", "retrain"])
def test_a_save_that_succeeded_unheard_counts_once(itr, jobs, proxy, bucket, command, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    lost = []

    def lose_the_reply(request):
        reply = request.forward()
        last = "/log/0" if command == "retrain" else "manifest.json"
        if request.command == "PUT" and last in request.path and not lost:
            lost.append(request.path)
            return error_reply(503, "ServiceUnavailable")
        return reply

    proxy.on_create = proxy.on_other = lose_the_reply
    result = itr(*jobs[command], f"{bucket}/m", "--json").json
    assert (len(lost), error_rate(itr_dask.load(f"{bucket}/m")) < 0.1) == (1, True)
    if command == "retrain":
        assert (result["promoted"], len(Registry.at(f"{bucket}/m").entries())) == (True, 1)


def test_an_output_may_have_as_long_a_name_as_the_disk_allows(itr, jobs, tmp_path):
    for letter, command in zip("xy", ["score", "train"], strict=True):
        assert itr(*jobs[command], tmp_path / (letter * 250)).code == 0


def test_a_silent_store_does_not_hold_up_the_local_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saving, "SLOW_SECONDS", 0.1)

    def hang_until_copied():
        return wait_until(lambda: list(tmp_path.glob("itr-rescued-*/manifest.json")), 20)

    assert saving.saved_or_rescued(fitted(fit(trial())), of("memory://m"), hang_until_copied)
    assert not list(tmp_path.iterdir())


def test_a_rule_whose_path_was_taken_meanwhile_is_kept(itr, jobs, tmp_path, monkeypatch):
    train = running.train

    def beaten(*arguments):
        fit(trial()).save(tmp_path / "m")
        return train(*arguments)

    monkeypatch.setattr(running, "train", beaten)
    copy = re.search("exists already.* folder '(.*)'", itr(*jobs["train"], tmp_path / "m").refusal)
    methods = [itr_dask.load(each).summary_["method"] for each in (tmp_path / "m", copy[1])]
    assert methods == ["direct-2", "q-learning"]


def test_rules_saved_at_the_same_moment_leave_one_whole(anywhere):
    rules = [fit(trial(200, seed), method="indirect") for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda rule: rule.save(f"{anywhere}/m", overwrite=True), rules))
    assert itr_dask.load(f"{anywhere}/m").summary_ in [rule.summary_ for rule in rules]
    assert len(files_under(anywhere)) == 3


def test_a_job_on_another_machine_keeps_its_claim_as_long_as_it_lives(anywhere, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 2)
    with claimed(of(f"{anywhere}/s")) as first:
        monkeypatch.setattr(claims, "_machine", lambda: "0" * 8)
        with pytest.raises(ContestedError, match="Another job is writing"), claimed(first.place):
            pass
        assert first.is_held()
    assert not files_under(anywhere)


def test_what_an_earlier_release_left_is_removed(anywhere):
    left = [".s.partial-0123abcd/part-00000.parquet", f"s/{INCOMPLETE}", "s/part-00007.parquet"]
    others = {".s.partial-notes": b"mine", ".s2.partial-0123abcd/part-00000.parquet": b"theirs"}
    restore(anywhere, dict.fromkeys(left, b"Run the job again.") | others)
    with publishing(of(f"{anywhere}/s"), overwrite=True) as output:
        (output.draft / "part-00000.parquet").write(b"new")
        output.publish_folder(["part-00000.parquet"])
    assert files_under(anywhere) == others | {"s/part-00000.parquet": b"new"}


def test_a_half_deleted_folder_is_not_put_back(tmp_path):
    restore(str(tmp_path), {".s.replaced-0123abcd/part-00001.parquet": b"half of it"})
    with publishing(of(f"{tmp_path}/s"), overwrite=False):
        pass
    assert not files_under(str(tmp_path))


@pytest.mark.parametrize("pattern", ["", "/part-*.parquet"])
def test_an_unfinished_output_is_no_input(anywhere, pattern):
    restore(anywhere, {f"s/{INCOMPLETE}": b"{}", "s/part-00000.parquet": trial(9).to_parquet()})
    with pytest.raises(itr_dask.InputError, match="Run the job that wrote it again"):
        open_table(f"{anywhere}/s{pattern}")


def test_any_text_stays_one_cell_of_a_csv_file(itr, tmp_path):
    texts = ["a\r=1+1", "b\r\n@x", "c\n", "\r", 'd"\r"', "e,f", "g\x0b\x1c\x85\u2028", "plain"]
    frame = trial(len(texts)).assign(key=texts, **{"no\rte": pd.Categorical(texts)})
    frame.to_parquet(tmp_path / "d.parquet")
    fit(trial().assign(key=range(600)), id="key").save(tmp_path / "m")
    call = [tmp_path / "m", tmp_path / "d.parquet", "--keep", "no\rte", "--out", tmp_path / "s.csv"]
    assert itr("score", *call).code == 0
    with open(tmp_path / "s.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header[:2] == ["key", "no\rte"]
    assert [row[:2] for row in rows] == [["'\r" if each == "\r" else each] * 2 for each in texts]
    assert re.search(rb"\nplain,plain,[^\r]*\n$", (tmp_path / "s.csv").read_bytes())
