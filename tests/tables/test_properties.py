"""What is read depends neither on how a table is partitioned nor on how it is spelled."""

import csv
import gzip
import operator
from itertools import pairwise
from unittest import mock

import dask.dataframe as dd
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from itr_dask.tables import open_table
from itr_dask.tables.text import blocks
from tests.tables.reading import assert_same_values, listed, read

seeded = settings(
    max_examples=20, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)

LABELS = ["None", "a b", "x,y", "p;q", "u|v", 'say "hi"', "two\nlines", "tab\tbed", "Zürich", "007"]
DAYS = list(pd.date_range("2023-12-30 08:00", periods=4, unit="us"))
COLUMNS = {
    "count": (st.integers(-(2**62), 2**62) | st.integers(-2, 2), "Int64", 1),
    "level": (st.floats(allow_nan=False) | st.sampled_from([0.5, 1.234]), "float64", 0.25),
    "label": (st.sampled_from(LABELS), "str", "None"),
    "flag": (st.booleans(), "boolean", True),
    "day": (st.sampled_from(DAYS), "datetime64[us]", DAYS[0]),
}
SIGNS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}
SIGNS |= {"<=": operator.le, ">": operator.gt}


@st.composite
def tables(draw):
    """Every column has one fixed value somewhere, so that its kind can be told."""
    rows = draw(st.integers(0, 8))
    columns = {"row": range(rows + 1)}
    for name, (values, dtype, fixed) in COLUMNS.items():
        drawn = draw(st.lists(st.none() | values, min_size=rows, max_size=rows))
        drawn.insert(draw(st.integers(0, rows)), fixed)
        columns[name] = pd.array(drawn, dtype=dtype)
    return pd.DataFrame(columns)


def comparison(name, sign, value):
    """A filter, and its truth for one row: True, False, or None for unknown."""
    text = f"{name} {sign} {value!r}" if isinstance(value, str) else f"{name} {sign} {value}"
    return text, lambda row: None if row[name] is None else bool(SIGNS[sign](row[name], value))


def negation(inner):
    return f"not ({inner[0]})", lambda row: {True: False, False: True, None: None}[inner[1](row)]


def junction(left, word, right):
    def truth(row):
        sides, decisive = (left[1](row), right[1](row)), word == "or"
        return decisive if decisive in sides else None if None in sides else not decisive

    return f"({left[0]}) {word} ({right[0]})", truth


def comparisons(name, signs, values):
    return st.builds(comparison, st.just(name), st.sampled_from(signs), st.sampled_from(values))


filters = st.recursive(
    comparisons("count", list(SIGNS), [0, 1, 0.5])
    | comparisons("level", list(SIGNS), [0, 0.25, 1.234])
    | comparisons("day", list(SIGNS), DAYS)
    | comparisons("label", ["==", "!="], ["None", "a b"])
    | comparisons("flag", ["==", "!="], [True, False])
    | st.just(("level is missing", lambda row: row["level"] is None)),
    lambda inner: (
        st.builds(negation, inner)
        | st.builds(junction, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=4,
)


@seeded
@given(
    frame=tables(),
    sep=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    na_rep=st.sampled_from(["", "NA", "NULL", "."]),
    lineterminator=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    index=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Export of 3 May, final\n"]),
    compress=st.sampled_from([bytes, gzip.compress]),
    block_bytes=st.integers(20, 400),
)
def test_spelling_and_blocks_do_not_matter(
    tmp_path_factory, frame, encoding, title, compress, block_bytes, **options
):
    if options["lineterminator"] == "\r":  # The csv module would not quote the \n in a label.
        options["quoting"] = csv.QUOTE_ALL
    path = tmp_path_factory.mktemp("spelling") / "table.txt"
    path.write_bytes(compress((title + frame.to_csv(**options)).encode(encoding)))
    with mock.patch.object(blocks, "BLOCK_BYTES", block_bytes):
        assert_same_values(read(path), frame)


@seeded
@given(frame=tables(), cuts=st.lists(st.integers(0, 9), max_size=3), group=st.integers(1, 4))
def test_files_and_row_groups_do_not_matter(tmp_path_factory, frame, cuts, group):
    folder = tmp_path_factory.mktemp("parts")
    for number, (start, stop) in enumerate(pairwise([0, *sorted(cuts), 9])):
        # From objects, each file infers its own types, as it does when written by itself.
        part = frame.iloc[start:stop, :: -1 if number % 2 else 1].astype(object)
        part.where(part.notna(), None).to_parquet(folder / f"{number}.pq", row_group_size=group)
    assert open_table(folder).kinds == open_table(frame).kinds
    assert_same_values(read(folder), frame)


@seeded
@given(frame=tables(), where=filters, group=st.integers(1, 3))
def test_a_filter_agrees_with_a_row_by_row_version(tmp_path_factory, frame, where, group):
    text, truth = where
    values = zip(*(listed(frame[name]) for name in frame), strict=True)
    rows = [dict(zip(frame, row, strict=True)) for row in values]
    folder = tmp_path_factory.mktemp("filter")
    frame.to_parquet(folder / "table.parquet", row_group_size=group)
    frame.to_parquet(folder / "hive", partition_cols=["flag", "label"])
    frame.to_csv(folder / "table.csv", index=False)
    for data in [dd.from_pandas(frame, npartitions=group), *folder.iterdir()]:
        found = sorted(read(data, text, ["row"])["row"])
        assert found == [row["row"] for row in rows if truth(row)], (text, data)
