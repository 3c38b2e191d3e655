import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from itr_dask.tables.parquet import pieces
from tests.tables.reading import COHORT, assert_same_values, codes, listed, partitions, read

BIG = 2**53 + 1
NOON = dt.datetime(2024, 1, 31, 12, 0, 1)


def write(folder, *files, **options):
    for number, columns in enumerate(files):
        pq.write_table(pa.table(columns), folder / f"part.{number}.parquet", **options)
    return folder


def spoil_rows(path, group):
    """Damages one row group, and leaves the footer whole."""
    start = pq.read_metadata(path).row_group(group).column(0).data_page_offset
    content = bytearray(path.read_bytes())
    content[start : start + 12] = b"\xff" * 12
    path.write_bytes(content)


def test_a_file_a_folder_and_a_glob_read_alike(tmp_path):
    COHORT.to_parquet(tmp_path / "part-0.parquet")
    for name in ["_SUCCESS", ".part-0.parquet.crc", "_metadata", "README.md"]:
        (tmp_path / name).write_text("x")
    (tmp_path / "_temporary").mkdir()
    COHORT.to_parquet(tmp_path / "_temporary" / "part-1.parquet")
    for data in [tmp_path / "part-0.parquet", tmp_path, tmp_path / "*.parquet", tmp_path / "*"]:
        pd.testing.assert_frame_equal(read(data), COHORT)
        assert codes(data) == []


@pytest.mark.parametrize("keys", [["arm"], ["age", "site"], ["id"], ["smoker", "weight"]])
def test_hive_keys_come_back_as_columns(tmp_path, keys):
    COHORT.to_parquet(tmp_path, partition_cols=keys)
    assert open_table(tmp_path).kinds == open_table(COHORT).kinds
    assert_same_values(read(tmp_path).sort_values("id"), COHORT)


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (["1", "-1"], [1, -1]),
        (["EU", "NA"], ["EU", "NA"]),
        (["NA"], ["NA"]),
        (["1", "nan"], [1, None]),
        (["2024-01-31%2012%3A00%3A01"], [NOON]),
    ],
)
def test_the_values_of_a_hive_key(tmp_path, written, values):
    for value in written:
        (tmp_path / f"key={value}").mkdir()
        write(tmp_path / f"key={value}", {"x": [1]})
    assert listed(read(tmp_path)["key"]) == values
    assert listed(read(tmp_path / "key=*" / "*.parquet")["key"]) == values


def test_empty_files_change_nothing(tmp_path):
    write(tmp_path, {"x": pa.array([], pa.string())}, {"x": [1, 2]})
    (tmp_path / "part.2.parquet").touch()
    pd.testing.assert_frame_equal(read(tmp_path), pd.DataFrame({"x": [1, 2]}))
    assert codes(tmp_path) == ["files-skipped"]


def test_a_table_of_no_rows_keeps_its_columns(tmp_path):
    COHORT.iloc[:0].to_parquet(tmp_path / "none.parquet")
    pd.testing.assert_frame_equal(read(tmp_path), COHORT.iloc[:0])


def test_a_large_file_is_split_by_row_group_alike_for_any_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PARTITION_BYTES", 40_000)
    table = open_table(
        write(tmp_path, {"x": range(10_000), "y": range(10_000)}, row_group_size=500)
    )
    parts = partitions(table)
    assert 1 < len(parts) < 20
    assert max(part.memory_usage(index=False).sum() for part in parts) <= 40_000
    assert listed(pd.concat(parts)["x"]) == list(range(10_000))
    for columns in (["y"], []):
        assert list(map(len, partitions(table, columns))) == list(map(len, parts))


def test_tiny_files_are_joined_in_natural_order(tmp_path):
    parts = partitions(open_table(write(tmp_path, *({"x": [n]} for n in range(300)))))
    assert len(parts) <= pieces.SEPARATE_FILES
    assert listed(pd.concat(parts)["x"]) == list(range(300))


@pytest.mark.parametrize(
    ("first", "second", "kind", "values"),
    [
        (pa.array([1], pa.int8()), [BIG], "number", [1, BIG]),
        ([BIG], pa.array([None], pa.int64()), "number", [BIG, None]),
        ([1], [2.5], "number", [1, 2.5]),
        (pa.array([0.5], pa.float32()), [2**24 + 1], "number", [0.5, 2**24 + 1]),
        ([Decimal("0.1")], [2.5], "number", [0.1, 2.5]),
        ([None], ["a"], "text", [None, "a"]),
        (pa.array([None], pa.float64()), ["a"], "text", [None, "a"]),
        (pa.array([None], pa.string()), [True], "boolean", [None, True]),
        (pa.array([None], pa.string()), [None], "number", [None, None]),
        (pa.array(["a"]).dictionary_encode(), pa.array(["b"]).dictionary_encode(), "text", "ab"),
        (pa.array(["a"]).dictionary_encode(), ["b"], "text", "ab"),
        ([1.0, float("nan")], ["1"], "text", ["1", None, "1"]),
        ([True], [2], "number", [1, 2]),
        ([NOON.date()], [NOON], "time", [pd.Timestamp("2024-01-31"), NOON]),
    ],
)
def test_files_that_disagree_on_a_type(tmp_path, first, second, kind, values):
    write(tmp_path, {"x": first, "n": [0] * len(first)}, {"n": [1], "x": second})
    assert open_table(tmp_path).kinds == {"x": kind, "n": "number"}
    assert listed(read(tmp_path)["x"]) == list(values)


def test_disagreements_that_change_the_meaning_are_reported(tmp_path):
    write(tmp_path, {"x": [1], "y": [1]}, {"x": ["one"]})
    assert codes(tmp_path) == ["mixed-types", "column-absent"]
    assert listed(read(tmp_path)["y"]) == [1, None]


def test_a_big_integer_is_not_rounded_to_join_floats(tmp_path):
    with pytest.raises(InputError, match=r"'x' of .*part\.0\.parquet"):
        read(write(tmp_path, {"x": [BIG]}, {"x": [0.5]}))


@pytest.mark.parametrize(
    ("stored", "kind", "dtype", "value"),
    [
        (pa.array([0.5], pa.float32()), "number", "float32", 0.5),
        (pa.array([0.5], pa.float16()), "number", "float32", 0.5),
        (pa.array([2**64 - 1, None], pa.uint64()), "number", "UInt64", 2**64 - 1),
        (pa.array([Decimal("1234.57")]), "number", "float64", 1234.57),
        (pa.array([Decimal(BIG)], pa.decimal128(38, 0)), "number", "int64", BIG),
        (pa.array([dt.timedelta(hours=36)]), "number", "float64", 1.5),
        (pa.array([True, None]), "boolean", "boolean", True),
        (pa.array([dt.date(9999, 12, 31)]), "time", "datetime64[us]", dt.datetime(9999, 12, 31)),
        (pa.array([NOON], pa.timestamp("ns", "Asia/Tokyo")), "time", "datetime64[us]", NOON),
        (pa.array([1, None]).dictionary_encode(), "text", "category", 1),
        (pa.array(["é".encode()]), "text", "str", "é"),
        (pa.array([dt.time(8, 30)]), "text", "str", "08:30:00"),
        (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), "text", "str", str(uuid.UUID(int=1))),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_stored_types_and_their_verbatim_copies(tmp_path, stored, kind, dtype, value):
    table = open_table(write(tmp_path, {"x": stored}))
    (part,), (copy,) = partitions(table), partitions(table, verbatim=["x"])
    assert (table.kinds["x"], str(part["x"].dtype), listed(part["x"])[0]) == (kind, dtype, value)
    assert pa.array(copy["x"]).to_pylist() == stored.to_pylist()
    assert len(read(tmp_path, "x == x")) == 1


def test_far_dates_in_sparks_timestamps(tmp_path):
    write(tmp_path, {"x": [dt.datetime(9999, 12, 31)]}, use_deprecated_int96_timestamps=True)
    assert listed(read(tmp_path, "x > 2024-01-01")["x"]) == [dt.datetime(9999, 12, 31)]


def test_periods_are_their_count_since_1970(tmp_path):
    pd.DataFrame({"x": pd.PeriodIndex(["1971-01"], freq="M")}).to_parquet(tmp_path / "x.parquet")
    assert listed(read(tmp_path, "x > 0")["x"]) == [12]


def test_a_named_index_is_a_column_and_an_unnamed_one_is_not(tmp_path):
    COHORT.set_index("id").to_parquet(tmp_path / "named.parquet")
    COHORT.set_axis([7, 7, 3, 3, 9, 1]).to_parquet(tmp_path / "repeated.parquet")
    assert_same_values(read(tmp_path / "named.parquet"), COHORT)
    pd.testing.assert_frame_equal(read(tmp_path / "repeated.parquet"), COHORT)


def test_a_nested_column_is_refused_by_name_and_spares_the_others(tmp_path):
    table = open_table(write(tmp_path, {"labs": [[1]], "a": [{"b": 1}], "a.b": [5]}), "a.b == 5")
    assert table.kinds == {"labs": "nested", "a": "nested", "a.b": "number"}
    assert partitions(table, ["a.b"])[0].to_dict("list") == {"a.b": [5]}
    with pytest.raises(InputError, match="'labs' is nested"):
        table.read(["labs"])


def test_a_corrupt_file_is_named(tmp_path):
    path = write(tmp_path, {"x": [1]}, {"x": range(99)}) / "part.1.parquet"
    spoil_rows(path, 0)
    with pytest.raises(InputError, match=r"part\.1\.parquet' is damaged"):
        read(tmp_path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"part\.1\.parquet' is damaged"):
        open_table(tmp_path)


@pytest.mark.parametrize(
    "where", ["x >= 2", "x in (2, 3)", "not x < 2", "day > 2024-01-02", "site != 'a'"]
)
def test_a_filter_leaves_row_groups_unread(tmp_path, where):
    days = pd.date_range("2024-01-01", periods=4)
    write(tmp_path, {"x": range(4), "day": days, "site": list("aabc")}, row_group_size=2)
    spoil_rows(tmp_path / "part.0.parquet", 0)
    assert listed(read(tmp_path, where)["x"]) == [2, 3]


@pytest.mark.parametrize("where", ["arm == 'b'", "year > 2023"])
def test_a_filter_leaves_hive_folders_unread(tmp_path, where):
    frame = pd.DataFrame({"x": [1, 2], "arm": ["a", "b"], "year": [2023, 2024]})
    frame.to_parquet(tmp_path, partition_cols=["arm", "year"])
    spoil_rows(next(tmp_path.glob("arm=a/*/*")), 0)
    assert listed(read(tmp_path, where)["x"]) == [2]


def test_a_filter_needs_no_statistics(tmp_path):
    write(tmp_path, {"x": [BIG - 1, BIG], "ok": [True, True]}, write_statistics=False)
    assert listed(read(tmp_path, f"ok and x > {BIG - 1}")["x"]) == [BIG]


@pytest.mark.parametrize("where", [None, "age > 40"])
def test_a_large_row_group_is_read_in_spans(anywhere, monkeypatch, where):
    frame = COHORT.sample(5_000, replace=True, random_state=0, ignore_index=True)
    frame = frame.astype({"arm": "category"}).assign(age=np.arange(5_000) % 80, **{"a.b": 1})
    frame.to_parquet(path := f"{anywhere}/d.parquet", row_group_size=4_000)
    whole = read(path, where)
    monkeypatch.setattr(pieces, "LARGEST_GROUP_BYTES", 100_000)
    monkeypatch.setattr(pieces, "_BATCH_ROWS", 300)
    table = open_table(path, where)
    sizes = [len(part) for part in partitions(table)]
    assert (len(sizes) > 8, max(sizes) <= 1_000) == (True, True)
    assert [len(part) for part in partitions(table, [])] == sizes
    assert_same_values(read(path, where), whole)
