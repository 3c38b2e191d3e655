"""Stores that answer a race in their own way, or have no conditional create."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import itr_dask
from itr_dask.registry.log import Registry, retrained
from itr_dask.storage import StoragePath
from tests.cohorts import error_rate, trial
from tests.object_store import error_reply, free_port, running_moto
from tests.registry.test_registry import ARRIVAL, FLAGS, QUICK, retrain

CONFLICT = error_reply(409, "ConditionalRequestConflict")


def commit(registry, name):
    folder = registry.new_folder()
    return registry.commit(lambda last: retrained(last, folder, name, ARRIVAL))


def signatures(registry):
    return [entry.latest.signature for entry in registry.entries()]


def files(url):
    place = StoragePath.of(url)
    place.fs.invalidate_cache()
    return place.fs.find(place.path, withdirs=place.is_local)


def on_entries(proxy, *answers):
    """The next creates of log entries get these answers. Returns those not yet given."""
    left = list(answers)
    proxy.on_create = lambda request: (
        left.pop(0)(request) if left and request.path.endswith(".json") else request.forward()
    )
    return left


def test_a_conflict_is_retried(proxy, bucket):
    registry = Registry.at(bucket, may_be_new=True)
    left = on_entries(proxy, *[lambda _: CONFLICT] * 3)
    assert commit(registry, "ours").version == 1
    assert (signatures(registry), left, len(files(bucket))) == (["ours"], [], 1)


def test_endless_conflicts_end_the_job_after_growing_pauses(proxy, bucket, monkeypatch):
    registry, pauses = Registry.at(bucket, may_be_new=True), []
    monkeypatch.setattr("time.sleep", pauses.append)
    on_entries(proxy, *[lambda _: CONFLICT] * 20)
    with pytest.raises(RuntimeError, match="keeps reporting a conflicting write"):
        commit(registry, "ours")
    assert pauses == sorted(pauses)
    assert 6 < sum(pauses) < 13
    assert not files(bucket)


@pytest.mark.parametrize("reply", [CONFLICT, error_reply(412, "PreconditionFailed")])
def test_the_loser_of_a_race_takes_the_next_number(proxy, bucket, reply):
    registry = Registry.at(bucket, may_be_new=True)

    def overtake(_):
        commit(registry, "quick")
        return reply

    on_entries(proxy, overtake)
    assert commit(registry, "slow").version == 2
    assert signatures(registry) == ["quick", "slow"]


@pytest.mark.slow
@pytest.mark.parametrize("reply", [None, error_reply(500, "InternalError"), CONFLICT])
def test_a_write_whose_reply_is_lost_counts_once_and_keeps_its_model(proxy, bucket, reply):
    left = on_entries(proxy, lambda request: request.forward() and reply)
    result = retrain(trial(), bucket)
    assert (result["version"], result["promoted"], result["unchanged"]) == (1, True, False)
    assert (len(Registry.at(bucket).entries()), left) == (1, [])
    assert error_rate(itr_dask.load(bucket)) < 0.1


def test_a_link_whose_reply_is_lost_counts_once(tmp_path, monkeypatch):
    link = os.link
    monkeypatch.setattr(os, "link", lambda *paths: (link(*paths), link(*paths)))
    registry = Registry.at(str(tmp_path), may_be_new=True)
    commit(registry, "ours")
    assert signatures(registry) == ["ours"]


@pytest.mark.slow
def test_writers_that_conflict_each_get_their_own_number(proxy, bucket):
    registry, writing = Registry.at(bucket, may_be_new=True), threading.Lock()

    def one_at_a_time(request):
        if not writing.acquire(blocking=False):
            return CONFLICT
        try:
            return request.forward()
        finally:
            writing.release()

    proxy.on_create = one_at_a_time
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: commit(registry, name), "abcd"))
    assert sorted(signatures(registry)) == list("abcd")


def ignore_the_condition(request):
    del request.headers["If-None-Match"]
    return request.forward()


def no_link(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


class Plain(MemoryFileSystem):
    """A driver whose `pipe_file` a test may exchange for fsspec's default."""

    protocol = "plain"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("plain://"))


@pytest.fixture(scope="module")
def moto():
    with running_moto(port := free_port()):
        yield port


REFUSALS = {"not implemented": (501, "NotImplemented"), "as invalid": (400, "InvalidArgument")}


@pytest.fixture(params=["ignores the condition", *REFUSALS, "then writes", "no hard links"])
def lacking(request, tmp_path, monkeypatch):
    """An empty folder, a function that takes its conditional create away, and the cause."""
    cause = request.param
    if cause == "no hard links":
        (tmp_path / "store").mkdir()
        return str(tmp_path / "store"), lambda: monkeypatch.setattr(os, "link", no_link), cause
    if cause == "then writes":
        fsspec.register_implementation("plain", Plain, clobber=True)
        monkeypatch.setattr(Plain, "pipe_file", MemoryFileSystem.pipe_file)
        default = fsspec.AbstractFileSystem.pipe_file
        return f"plain://{tmp_path}", lambda: setattr(Plain, "pipe_file", default), cause
    proxy = request.getfixturevalue("proxy")
    bucket = request.getfixturevalue("bucket")
    if cause in REFUSALS:
        reply = error_reply(*REFUSALS[cause])
        return bucket, lambda: setattr(proxy, "on_create", lambda _: reply), cause
    # MinIO cannot be made to ignore it, since the header is signed.
    proxy.behind = request.getfixturevalue("moto")
    fsspec.filesystem("s3").mkdir(bucket)
    return bucket, lambda: setattr(proxy, "on_create", ignore_the_condition), cause


def test_a_store_without_it_is_refused_before_any_work(itr, lacking, monkeypatch):
    store, take_away, cause = lacking
    take_away()
    before = files(store)
    monkeypatch.setattr("itr_dask.cli.running._runner", lambda *_: 1 / 0)
    run = itr("retrain", "d.parquet", *FLAGS, *QUICK, "--registry", f"{store}/new/registry")
    assert "no conditional create" in run.refusal
    assert cause in run.refusal
    assert files(store) == before


@pytest.mark.slow
def test_a_registry_on_such_a_store_is_read_but_not_changed(itr, lacking, tmp_path):
    store, take_away, cause = lacking
    for seed in (0, 1):
        retrain(trial(1000, seed), store, margin=10)
    take_away()
    before = files(store)
    assert cause in itr("registry", "rollback", store, cluster=False).refusal
    assert cause in itr("registry", "promote", store, 1, cluster=False).refusal
    assert itr("registry", "list", store, "--json", cluster=False).json["current"] == 2
    trial().to_parquet(tmp_path / "d.parquet")
    scored = itr("score", store, tmp_path / "d.parquet", "--out", tmp_path / "s", "--json")
    assert scored.json["rows"] == 600
    assert files(store) == before


def test_a_wrapper_does_not_hide_what_its_store_lacks(tmp_path):
    wrapped = fsspec.filesystem("dir", path=str(tmp_path), fs=fsspec.filesystem("file"))
    with pytest.raises(itr_dask.InputError, match="then writes"):
        commit(Registry(StoragePath(wrapped, "registry")), "ours")


def test_a_store_that_cannot_be_written_is_refused_at_once(proxy, bucket):
    with pytest.raises(itr_dask.InputError, match=r"Cannot write in .*bucket does not exist"):
        Registry.at(f"{bucket}-not/registry", may_be_new=True)
    proxy.on_create = lambda _: error_reply(403, "AccessDenied")
    with pytest.raises(itr_dask.InputError, match=r"Cannot write in .*AccessDenied"):
        Registry.at(bucket, may_be_new=True)


def test_the_trial_of_a_sound_store_leaves_nothing(anywhere):
    before = files(anywhere)
    Registry.at(f"{anywhere}/new/registry", may_be_new=True)
    assert files(anywhere) == before
