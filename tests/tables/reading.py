"""A clean cohort, and ways to compare what is read with it."""

import dask
import numpy as np
import pandas as pd

from itr_dask.tables import open_table

COHORT = pd.DataFrame(
    {
        "id": ["00012", "00013", "00020", "00031", "00032", "00040"],
        "arm": ["None", "Drug A", "Drug A", "None", "Drug B", "None"],
        "age": [54, 61, 47, 70, 33, 58],
        "weight": [70.25, 81.5, np.nan, -0.5, 1265.125, 90.0],
        "site": ["Zürich", "São Paulo", "Zürich", None, "Lyon", "Lyon"],
        "visit": pd.to_datetime(
            ["2024-01-31", "2024-02-03", "2023-12-05", "2024-11-12", None, "2024-03-04"]
        ).as_unit("us"),
        "smoker": [True, False, True, False, False, True],
    }
)


def partitions(table, columns=None, verbatim=()):
    """Also checks that every partition has the dtypes that the Dask frame announces."""
    lazy = table.read(list(table.kinds) if columns is None else columns, verbatim)
    parts = dask.compute(*lazy.to_delayed())
    for part in parts:
        assert list(part.columns) == list(lazy.columns)
        assert list(map(str, part.dtypes)) == list(map(str, lazy.dtypes))
    return parts


def read(data, where=None, columns=None, verbatim=()):
    return pd.concat(partitions(open_table(data, where), columns, verbatim), ignore_index=True)


def listed(column):
    return [None if pd.isna(value) else value for value in column]


def assert_same_values(frame, expected):
    assert {name: listed(frame[name]) for name in frame} == {
        name: listed(expected[name]) for name in expected
    }


def codes(data):
    return [notice.code for notice in open_table(data).notices]
