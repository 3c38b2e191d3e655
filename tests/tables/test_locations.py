import re
import traceback

import dask
import fsspec
import pandas as pd
import pytest
from distributed import Client
from fsspec.implementations.memory import MemoryFileSystem

from itr_dask.problems import InputError, without_credentials
from itr_dask.tables import open_table
from itr_dask.tables.files import File
from itr_dask.tables.parquet import source as parquet_source
from itr_dask.tables.text import source as text_source
from tests.cohorts import fit, trial
from tests.object_store import aws_client, user_who_may
from tests.tables.reading import COHORT, partitions, read


@pytest.fixture
def folder(tmp_path):
    COHORT.to_csv(tmp_path / "cohort.csv", index=False)
    COHORT.to_parquet(tmp_path / "cohort.parquet")
    return tmp_path


@pytest.mark.parametrize("name", ["cohort.csv", "cohort.parquet", "*.parquet"])
def test_a_relative_path_survives_a_change_of_directory(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    table = open_table(name)
    monkeypatch.chdir(folder.parent)
    pd.testing.assert_frame_equal(partitions(table)[0], COHORT)


def test_urls(folder):
    memory = fsspec.filesystem("memory")
    memory.put(str(folder), "/tables-test", recursive=True)
    for name in ["/cohort.csv", "/*.parquet", ""]:
        pd.testing.assert_frame_equal(read(f"memory://tables-test{name}"), COHORT)
    memory.rm("/tables-test", recursive=True)


def test_links_and_brackets_in_names(folder):
    (folder / "real").mkdir()
    (folder / "real" / "000000_0").symlink_to(folder / "cohort.parquet")
    (folder / "links [1]").mkdir()
    (folder / "links [1]" / "latest").symlink_to(folder / "real")
    for data in [folder / "links [1]", folder / "links [1]" / "latest"]:
        pd.testing.assert_frame_equal(read(data), COHORT)


@pytest.mark.parametrize("name", ["absent.csv", "*.absent"])
def test_a_path_with_no_data(tmp_path, name):
    with pytest.raises(InputError, match=r"no data file at .*absent"):
        open_table(tmp_path / name)


@pytest.mark.parametrize(
    "url",
    [
        "memory://user:s3cret@bucket/a.csv",
        "memory://user:s3cret/x+y@bucket/a.csv",
        "memory://s3cret@bucket/a.csv",
        "memory://bucket/a.csv?signature=s3cret/x",
        "memory://bucket/a.csv?s3cret",
        "unknown://user:s3cret@bucket/a.csv",
    ],
)
def test_no_credential_reaches_a_message(url):
    with pytest.raises(InputError, match=r"://bucket/a\.csv'") as caught:
        open_table(url)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def test_no_credential_reaches_the_error_of_a_later_read():
    url = "web://bucket/gone.csv?signature=s3cret"
    file = File(MemoryFileSystem(), url, 1, without_credentials(url))
    with pytest.raises(OSError, match=r"gone\.csv") as caught, file.open():
        pass
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def test_large_inputs_are_opened_and_read_on_the_cluster(folder, monkeypatch):
    monkeypatch.setattr(text_source, "SMALL_BYTES", 0)
    monkeypatch.setattr(parquet_source, "FEW_FILES", 0)
    cluster = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        Client(**cluster, dashboard_address="127.0.0.1:0", set_as_default=False) as client,
        dask.config.set(scheduler=client),
    ):
        done = client.cluster.workers[0].state
        for name in ["cohort.csv", "cohort.parquet"]:
            before = done.executed_count
            table = open_table(folder / name, "age > 0")
            assert done.executed_count > before
            pd.testing.assert_frame_equal(partitions(table)[0], COHORT)


@pytest.mark.parametrize("name", ["cohort.csv", "part-0.parquet"])
def test_a_user_who_may_only_get_objects(itr, folder, bucket, monkeypatch, name):
    url = f"{bucket}/year=2024/{name}"
    fsspec.filesystem("s3").put_file(str(folder / name.replace("part-0", "cohort")), url)
    monkeypatch.setitem(fsspec.config.conf, "s3", user_who_may(["GetObject"], under=bucket))
    pd.testing.assert_frame_equal(read(url), COHORT)
    with pytest.raises(InputError, match=r"Cannot read .* your access"):
        open_table(f"{bucket}/year=2024")


def presigned(url):
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return aws_client("s3").generate_presigned_url("get_object", {"Bucket": bucket, "Key": key})


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_presigned_url(itr, bucket, tmp_path, suffix):
    frame, url = trial(200), f"{bucket}/in/d.{suffix}"
    getattr(frame, "to_excel" if suffix == "xlsx" else f"to_{suffix}")(url, index=False)
    rule = fit(presigned(url))
    rule.save(tmp_path / "m")
    assert itr("score", tmp_path / "m", presigned(url), "--out", tmp_path / "s").code == 0
    assert pd.read_parquet(tmp_path / "s").recommended.equals(rule.predict(frame))


@pytest.mark.parametrize("moment", ["before it is opened", "before it is read"])
def test_the_signature_of_a_url_that_fails_is_in_no_exception(bucket, moment):
    COHORT.to_parquet(url := f"{bucket}/d.parquet")
    signed = presigned(url)
    table = open_table(signed) if moment == "before it is read" else None
    fsspec.filesystem("s3").rm(url)
    with pytest.raises((InputError, OSError), match=r"d\.parquet") as caught:
        partitions(table or open_table(signed))
    signature = re.search("Signature=([^&]+)", signed)[1]
    assert signature not in "".join(traceback.format_exception(caught.value))
