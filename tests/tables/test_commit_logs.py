"""Folders that also hold the files of failed and replaced writes. Each file has one row."""

import json
from urllib.parse import quote

import pandas as pd
import pytest

from itr_dask.problems import InputError
from itr_dask.storage import StoragePath
from itr_dask.tables import open_table
from tests.tables.reading import codes, read


def write(folder, files):
    """A number becomes a table that holds it, and a dict becomes JSON."""
    for name, content in files.items():
        if isinstance(content, int):
            row = pd.DataFrame({"k": [content], "v": [1.5]})
            content = row.to_csv(index=False) if name.endswith(".csv") else row.to_parquet()
        text = json.dumps(content) if isinstance(content, dict) else content
        (StoragePath.of(str(folder)) / name).write(text.encode() if isinstance(text, str) else text)
    return folder


def rows(data):
    return sorted(read(data)["k"])


def part(transaction, number=0, suffix="snappy.parquet"):
    return f"part-{number:05}-tid-{transaction}-5f0c1e52-aa11-4c1f-9d3e-7-1-c000.{suffix}"


def overwritten(suffix="snappy.parquet"):
    old, new, retried, failed = (part(*each, suffix) for each in [(1, 0), (2, 0), (2, 1), (3, 0)])
    return {
        **{old: 1, new: 2, retried: 3, failed: 4},
        # Its markers were cleaned away.
        part(9, 0, suffix): 5,
        **dict.fromkeys(["_started_1", "_started_2", "_started_3", "_SUCCESS"], ""),
        "_committed_1": {"added": [old], "removed": []},
        "_committed_2": {"added": [new], "removed": [old]},
    }


@pytest.mark.parametrize("suffix", ["snappy.parquet", "csv"])
@pytest.mark.parametrize("pattern", ["", "/*", "/*/part-*", "/year=2024"])
def test_databricks_gives_only_what_was_committed_and_not_replaced(anywhere, suffix, pattern):
    write(f"{anywhere}/t/year=2024", overwritten(suffix))
    assert rows(f"{anywhere}/t{pattern}") == [2, 5]
    assert codes(f"{anywhere}/t{pattern}") == ["files-skipped"]


def test_one_file_of_databricks_is_read_only_if_it_counts(tmp_path):
    write(tmp_path, overwritten())
    assert rows(tmp_path / part(2)) == [2]
    with pytest.raises(InputError, match="only files of writes that failed, were replaced"):
        open_table(tmp_path / part(1))


def test_a_vacuumed_folder_is_read_without_a_warning(tmp_path):
    vacuum = {"added": [], "removed": [part(3)]}
    files = {
        part(2): 2,
        "_committed_2": overwritten()["_committed_2"],
        "_committed_vacuum7": vacuum,
    }
    assert (rows(write(tmp_path, files)), codes(tmp_path)) == ([2], [])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"_committed_3": '{"added": ["pa'}, "_committed_3' is missing or damaged"),
        ({"extra.parquet": 7}, "never committed, and 'extra.parquet' may be part"),
        ({"a=1/_committed_3": {"added": [part(3)]}, f"a=1/{part(3)}": 8}, "write 3 was committed"),
    ],
)
def test_a_databricks_folder_that_cannot_be_told_is_refused(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        open_table(write(tmp_path, overwritten() | more))


def batch(*names, action="add"):
    entries = [{"path": f"s3a://first/home/{quote(n, '/=')}", "action": action} for n in names]
    return "\n".join(["v1", *map(json.dumps, entries)])


def stream():
    names = [f"day=1 May/part-{number}.parquet" for number in range(6)]
    return dict(zip(names, range(6), strict=True)) | {
        "_spark_metadata/8": batch(names[5]),
        "_spark_metadata/9.compact": batch(*names[:2]),
        "_spark_metadata/10": batch(names[2]),
        "_spark_metadata/11": batch(names[0], action="delete"),
        "_spark_metadata/.12.5f0c.tmp": batch(names[3]),
    }


@pytest.mark.parametrize("pattern", ["", "/**/*.parquet", "/day=1 May"])
def test_a_copied_spark_stream_gives_the_files_in_its_log(anywhere, pattern):
    assert rows(write(f"{anywhere}/t", stream()) + pattern) == [1, 2]


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("_spark_metadata/10", "_spark_metadata/10' is missing or damaged"),
        ("_spark_metadata/9.compact", "_spark_metadata/0' is missing or damaged"),
        ("day=1 May/part-2.parquet", "lacks 'part-2.parquet', which its _spark_metadata lists"),
    ],
)
def test_a_stream_that_lacks_a_file_is_refused(tmp_path, lost, message):
    (write(tmp_path, stream()) / lost).unlink()
    with pytest.raises(InputError, match=message):
        open_table(tmp_path)


def manifest(*names, **meta):
    return {"entries": [{"url": f"s3://exports/unload/{name}", "meta": meta} for name in names]}


@pytest.mark.parametrize("prefix", ["", "visits_", "site=a/"])
@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_redshift_gives_the_files_in_its_manifest(anywhere, prefix, suffix):
    names = [f"{prefix}000{number}_part_00{suffix}" for number in range(3)]
    files = dict(zip(names, range(3), strict=True))
    log = f"{prefix}manifest" if "/" not in prefix else "manifest"
    assert rows(write(f"{anywhere}/t", files | {log: manifest(*names[:2])})) == [0, 1]


@pytest.mark.parametrize("other", ["k=a/0000_part_00.parquet", "k=b/feb_0000_part_00.parquet"])
def test_a_file_that_may_be_of_another_unload_is_warned_of(tmp_path, other):
    write(tmp_path, {"k=b/0000_part_00.parquet": 0, "k=b/0001_part_00.parquet": 1, other: 2})
    write(tmp_path, {"manifest": manifest("k=b/0000_part_00.parquet")})
    for data, expected in ((tmp_path, [0]), (tmp_path / "*" / "*.parquet", [0, 2])):
        assert (rows(data), codes(data)) == (expected, ["unfinished-write", "files-skipped"])


def test_a_manifest_speaks_for_its_own_prefix_alone(tmp_path):
    files = {"a_0.parquet": 0, "a_1.parquet": 1, "b_0.parquet": 2, "0.parquet": 3}
    logs = {"a_manifest": manifest("a_0.parquet")}
    assert rows(write(tmp_path, files | logs)) == [0, 2, 3]
    assert rows(write(tmp_path, {"manifest": manifest("0.parquet")})) == [0, 3]
    with pytest.raises(InputError, match=r"lacks 'a_2\.parquet', which its a_manifest lists"):
        open_table(write(tmp_path, {"a_manifest": manifest("a_0.parquet", "a_2.parquet")}))


@pytest.mark.parametrize(
    ("more", "doubted"),
    [
        ({"_temporary/0/task/part-1.parquet": 1}, True),
        ({"_temporary/0/task/part-1.parquet": 1, "_SUCCESS": ""}, False),
        ({"_committed_1": {"added": ["part-0.parquet", "part-1.parquet"]}}, True),
        ({"manifest": manifest("part-0.parquet", content_length=12)}, True),
    ],
)
def test_signs_of_an_unfinished_write_are_warned_of(tmp_path, more, doubted):
    assert rows(write(tmp_path, {"part-0.parquet": 0} | more)) == [0]
    assert codes(tmp_path) == ["unfinished-write"] * doubted
