import datetime as dt
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from tests.tables.reading import COHORT, assert_same_values, codes, listed, partitions, read

BIG = 2**53 + 1
DAY = pd.Timestamp("2024-01-31")
DICTIONARY = pd.arrays.ArrowExtensionArray(pa.array([1, None]).dictionary_encode())


@pytest.mark.parametrize(
    ("column", "kind", "dtype", "values"),
    [
        (np.float16([0.5]), "number", "float32", [0.5]),
        (pd.array([0.5, None], "Float64"), "number", "float64", [0.5, None]),
        (pd.array([BIG, None], "Int64"), "number", "Int64", [BIG, None]),
        (pd.array([BIG, None], "int64[pyarrow]"), "number", "Int64", [BIG, None]),
        (pd.Series([BIG, np.nan], dtype=object), "number", "Int64", [BIG, None]),
        (pd.Series([1, 2.5, pd.NA], dtype=object), "number", "float64", [1, 2.5, None]),
        ([Decimal("0.1"), None], "number", "float64", [0.1, None]),
        ([Decimal(BIG), None], "number", "Int64", [BIG, None]),
        (pd.arrays.SparseArray([0, 3]), "number", "int64", [0, 3]),
        (pd.to_timedelta(["36h", None]), "number", "float64", [1.5, None]),
        ([None, None], "number", "float64", [None, None]),
        (pd.Categorical([None, None], ["a"]), "number", "float64", [None, None]),
        ([True, None], "boolean", "boolean", [True, None]),
        ([dt.date(2024, 1, 31), None], "time", "datetime64[us]", [DAY, None]),
        (pd.to_datetime(["2024-01-31T01:00+01:00"]), "time", "datetime64[us]", [DAY]),
        (pd.PeriodIndex([DAY], freq="D"), "time", "datetime64[us]", [DAY]),
        (pd.Categorical([1, None]), "text", "category", [1, None]),
        (DICTIONARY, "text", "category", [1, None]),
        (pd.array(["NA", None], "string"), "text", "str", ["NA", None]),
        (pd.Series([1, "a", None], dtype=object), "text", "str", ["1", "a", None]),
        (pd.Series([10**30], dtype=object), "text", "str", [str(10**30)]),
    ],
)
def test_pandas_types_and_their_verbatim_copies(column, kind, dtype, values):
    frame = pd.DataFrame({"x": column})
    frame.index = [9] * len(frame)
    table = open_table(frame)
    (part,), (copy,) = partitions(table), partitions(table, verbatim=["x"])
    assert (table.kinds["x"], str(part["x"].dtype), listed(part["x"])) == (kind, dtype, values)
    pd.testing.assert_frame_equal(copy, frame)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_backends_read_alike(backend):
    # pandas 3.0 overwrites the missing dates of the frame that it converts.
    frame = COHORT.copy().convert_dtypes(dtype_backend=backend)
    for data in (frame, dd.from_pandas(frame, npartitions=2)):
        assert open_table(data).kinds == open_table(COHORT).kinds
        assert_same_values(read(data), COHORT)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_index_and_the_order_are_kept(lazy):
    frame = COHORT.set_axis(pd.Index([5, 5, 3, 9, 1, 1], name="row"))
    data = dd.from_pandas(frame, npartitions=3, sort=False) if lazy else frame
    parts = partitions(open_table(data, "age > 50"), ["weight", "id"])
    assert len(parts) == (3 if lazy else 1)
    pd.testing.assert_frame_equal(pd.concat(parts), frame.loc[frame.age > 50, ["weight", "id"]])


def test_changes_pass_neither_to_nor_from_the_users_frame():
    frame = pd.DataFrame({0: [1.0, 2.0], "b": [True, None]})
    table = open_table(frame)
    frame.loc[1, 0] = 7.0
    (part,) = partitions(table)
    part.loc[0, "0"] = 9.0
    assert listed(part["0"]) == [9, 2]
    pd.testing.assert_frame_equal(frame, pd.DataFrame({0: [1.0, 7.0], "b": [True, None]}))


def test_opening_and_reading_compute_nothing():
    def refuse(*_, **__):
        raise AssertionError("computed")

    lazy = dd.from_pandas(COHORT, npartitions=2).astype({"age": "category"})
    with dask.config.set(scheduler=refuse):
        reads = [open_table(data, "age == 54").read(["id"]) for data in (COHORT, lazy)]
    assert [listed(one.compute()["id"]) for one in reads] == [["00012"]] * 2


def test_a_partition_that_belies_the_meta_is_not_rounded():
    parts = [dask.delayed(pd.DataFrame({"x": [value]})) for value in (1, 2.5)]
    lazy = dd.from_delayed(parts, meta={"x": "int64"}, verify_meta=False)
    with pytest.raises(InputError, match="'x' holds values that do not fit its type"):
        read(lazy)


def test_durations_come_with_their_unit():
    assert codes(pd.DataFrame({"stay": pd.to_timedelta(["1D"])})) == ["duration-days"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({1: [1], "1": [2]}), "more than one column named '1'"),
        (pd.DataFrame({("a", "b"): [1]}), "several levels"),
        (pd.DataFrame({"weight": [[1, 2]]}), "'weight' is nested"),
        (pd.DataFrame({"Weight": [1]}), "no column 'weight'. Did you mean 'Weight'"),
        (np.zeros((2, 2)), "not ndarray"),
    ],
)
def test_what_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        open_table(data).read(["weight"])
