import bz2
import csv
import gzip
import lzma
import zipfile

import pandas as pd
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from itr_dask.tables.text import blocks
from tests.tables.reading import COHORT, codes, listed, partitions, read


def text(**options):
    return COHORT.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def with_lines(content, change):
    return "".join(change(place, line) + "\n" for place, line in enumerate(content.splitlines()))


CLEAN = text()
EUROPEAN = text(sep=";", decimal=",")
R_TABLE = with_lines(
    text(sep=" ", na_rep="NA"), lambda place, line: f'"{place}" {line}' if place else line
)
FORMS = {
    "clean": (CLEAN, []),
    "semicolons": (text(sep=";"), []),
    "tabs": (text(sep="\t"), []),
    "bars": (text(sep="|"), []),
    "spaces": (text(sep=" ", na_rep="NA"), []),
    "spaces, empty gaps": (text(sep=" "), []),
    "spaces, empty gaps, blank lines": (text(sep=" ").replace("\n", "\n\n"), []),
    "lined up": (text(sep="|", na_rep=".", quoting=csv.QUOTE_ALL).replace("|", "   "), []),
    "decimal commas": (EUROPEAN, []),
    "decimal commas and tabs": (text(sep="\t", decimal=","), []),
    "quoted decimal commas": (text(decimal=","), ["number-format"]),
    "thousands": (CLEAN.replace("1265.125", '"1,265.125"'), []),
    "European thousands": (EUROPEAN.replace("1265,125", "1.265,125"), []),
    "typeset minus": (CLEAN.replace("-0.5", "\N{MINUS SIGN}0.5"), []),
    "all quoted": (text(quoting=csv.QUOTE_ALL), []),
    "padded": (CLEAN.replace(",", " , "), []),
    "padded and quoted": (text(quoting=csv.QUOTE_ALL).replace(",", " , "), []),
    "padded numbers": (CLEAN.replace(",54,70.25", ", 54,  70.25 "), []),
    "NA": (text(na_rep="NA"), []),
    "NULL": (text(na_rep="NULL"), []),
    "dot": (text(na_rep="."), []),
    "BOM": (CLEAN.encode("utf-8-sig"), []),
    "UTF-16": (text(sep="\t").encode("utf-16"), []),
    "UTF-16 with no mark": (CLEAN.encode("utf-16-be"), []),
    "Windows-1252": (CLEAN.encode("cp1252"), ["encoding-guessed"]),
    "two encodings": (CLEAN.encode().replace("ü".encode(), b"\xfc", 1), ["encoding-guessed"]),
    "CRLF": (text(lineterminator="\r\n"), []),
    "CR": (text(lineterminator="\r"), []),
    "CRCRLF": (text(lineterminator="\r\r\n"), []),
    "no last line end": (CLEAN.rstrip(), []),
    "title": ("Trial export\n\n" + CLEAN, ["title-skipped"]),
    "title with commas": ("Trial, 2024, final\nBy: A, B\n" + EUROPEAN, ["title-skipped"]),
    "title in cells": ("Trial,2024,,,,,\n,,,,,,\n" + CLEAN, ["title-skipped"]),
    "long title": ("a b c d e f g h i\n" + text(sep=" ", na_rep="NA"), ["title-skipped"]),
    "Excel's hint": ("sep=;\n" + EUROPEAN, []),
    "blank lines": ("\n" + CLEAN.replace("\n00020", "\n\n  \n00020") + ",,,,,,\n\n", []),
    "empty rows": (CLEAN.replace("\n00020", "\n,,,,,,\n00020"), ["empty-rows"]),
    "trailing delimiters": (CLEAN.replace("\n", ",,\n"), []),
    "trailing delimiter on rows": (with_lines(CLEAN, lambda n, line: line + "," * (n > 0)), []),
    "pandas row names": (text(index=True), ["row-names"]),
    "row names saved twice": (text(index=True, index_label="Unnamed: 0"), ["row-names"]),
    "R row names": (R_TABLE, ["row-names"]),
    "unnamed remarks": (
        with_lines(CLEAN, lambda n, line: line + "," + "x" * n),
        ["unnamed-column"],
    ),
    "gzip": (gzip.compress(CLEAN.encode()), []),
    "gzip of UTF-16": (gzip.compress(EUROPEAN.encode("utf-16")), []),
    "bzip2": (bz2.compress(CLEAN.encode()), []),
    "xz": (lzma.compress(CLEAN.encode()), []),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="cohort.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_table(save, form):
    content, expected_codes = FORMS[form]
    table = open_table(save(content))
    pd.testing.assert_frame_equal(partitions(table)[0], COHORT, check_exact=True)
    assert [notice.code for notice in table.notices] == expected_codes


def test_a_zip_must_hold_one_file(tmp_path):
    path = tmp_path / "cohort.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("cohort.csv", CLEAN)
    pd.testing.assert_frame_equal(read(path), COHORT)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", CLEAN)
    with pytest.raises(InputError, match=r"archive of 'cohort\.csv', 'other\.csv'"):
        open_table(path)


@pytest.mark.parametrize(
    ("written", "kind", "values"),
    [
        (["1", "NA", "+3"], "number", [1, None, 3]),
        (["9007199254740993", ""], "number", [9007199254740993, None]),
        (["123456789012345678901", "1"], "text", ["123456789012345678901", "1"]),
        (["1e3", ".5", "-Inf"], "number", [1000, 0.5, float("-inf")]),
        (["", "NA"], "number", [None, None]),
        (["1", "None"], "text", ["1", "None"]),
        (["1.5", "1,5"], "text", ["1.5", "1,5"]),
        (["12", "012"], "text", ["12", "012"]),
        (["0x10", "1"], "text", ["0x10", "1"]),
        (["TRUE", "false", ""], "boolean", [True, False, None]),
        (["yes", "no"], "text", ["yes", "no"]),
        (["A", " A"], "text", ["A", " A"]),
        (["2024-02-30", "2024-01-01"], "text", ["2024-02-30", "2024-01-01"]),
        (
            ["2024-01-01T10:00+02:00", "2024-01-01 10:00:00", "9999-12-31"],
            "time",
            list(map(pd.Timestamp, ["2024-01-01 08:00", "2024-01-01 10:00", "9999-12-31"])),
        ),
    ],
)
def test_the_kind_of_a_column(save, written, kind, values):
    path = save("n\tx\n" + "".join(f"1\t{cell}\n" for cell in written))
    assert open_table(path).kinds["x"] == kind
    assert listed(read(path)["x"]) == values


@pytest.mark.parametrize(
    ("last", "dtype"), [("7", "int64"), ("", "Int64"), ("7.5", "float64"), ("seven", "str")]
)
def test_a_type_that_changes_far_down_holds_for_every_partition(save, monkeypatch, last, dtype):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1000)
    parts = partitions(open_table(save("n,x\n" + "1,2\n" * 1000 + f"1,{last}\n")))
    assert len(parts) > 3
    assert {str(part["x"].dtype) for part in parts} == {dtype}
    assert sum(map(len, parts)) == 1001


def test_verbatim_columns_are_integers_only_when_nothing_is_lost(save):
    path = save("a,b,c,d,e\n-1,007,1.50,NA,+1\n,8,2,5,2\n")
    frame = read(path, "c > 0", verbatim=list("abcde"))
    assert {name: listed(frame[name]) for name in frame} == {
        "a": [-1, None],
        "b": ["007", "8"],
        "c": ["1.50", "2"],
        "d": ["NA", "5"],
        "e": ["+1", "2"],
    }


@pytest.mark.parametrize(
    ("content", "value", "expected_codes"),
    [
        ("x,y\n1.234,1\n", 1.234, []),
        ("x;y\n1,234;1\n", 1.234, []),
        ("x;y\n1.234;0.5\n", 1.234, []),
        ("x\ty\n1,234\t0,5\n", 1.234, []),
        ("x;y\n1.234;0,5\n", 1234, ["number-format"]),
        ('x,y\n"1,234",0.5\n', 1234, ["number-format"]),
        ('x,y\n"1,2",0.5\n', "1,2", []),
    ],
)
def test_the_rest_of_the_file_settles_a_doubtful_mark(save, content, value, expected_codes):
    assert listed(read(save(content))["x"]) == [value]
    assert codes(save(content)) == expected_codes


@pytest.mark.parametrize("content", ["x;y\n1.234;1\n", 'x,y\n"1,234",1\n', "x\ty\n1,234\t1\n"])
def test_a_mark_that_nothing_settles_is_refused_only_if_the_column_is_used(save, content):
    table = open_table(save(content))
    assert len(partitions(table, ["y"])[0]) == 1
    with pytest.raises(InputError, match=r"'x'.*decimal mark or separate thousands"):
        table.read(["x"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Line 3 .* has 2 fields where the header has 3"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,9,10\n", "Line 4 .* has 4 fields"),
        ("id,arm,y\n1,A,1,5\n2,B,2,5\n", "Line 2 .* has 4 fields"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Line 3 .* opens a quote"),
        ('a,b\n1,x\n2,"y\n3,"z\n4,w\n', "Line 3 .* opens a quote"),
        ("a   b   c\n1   2   3\n4       6\n7   8   9\n", "Line 3 .* has 2 fields"),
        ("a,b,a\n1,2,3\n", "more than one column named 'a'"),
        ("54,A,70.5\n61,B,80.5\n", "has no header"),
        (CLEAN + CLEAN, "repeats its header"),
        ("\n \n", "is empty"),
        ("", "is empty"),
        ('{"a": 1, "b": 2}\n', "not a table"),
        (b"\xd0\xcf\x11\xe0\0\0\0\0", "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_broken_file_is_named_with_the_cause(save, content, message):
    with pytest.raises(InputError, match=message) as caught:
        open_table(save(content))
    assert "cohort.csv" in str(caught.value)


def test_line_numbers_count_from_the_top_of_the_file(save, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 500)
    with pytest.raises(InputError, match="Line 303 "):
        open_table(save("Title\na,b\n" + "1,2\n" * 300 + "1\n"))


def test_an_inch_mark_does_not_stop_the_file_from_being_split(save, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100)
    parts = partitions(open_table(save('n,height\n1,70"\n' + "2,short\n" * 40)))
    assert len(parts) > 2
    assert listed(pd.concat(parts)["height"]) == ['70"'] + ["short"] * 40


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("blood pressure\n120\n130\n", ["blood pressure"], 2),
        ("Trial, final\n\na,b\n1,2\n", ["a", "b"], 1),
        ("n\tdose, mg\n1\t0,5\n", ["n", "dose, mg"], 1),
        ("a,b\n", ["a", "b"], 0),
        ("arm,result\nA,good\nB,poor\n", ["arm", "result"], 2),
        (",x\n0,5\n1,6\n", ["x"], 2),
        ("arm,2019,2020\nA,5,6\n", ["arm", "2019", "2020"], 1),
        ("âge [y],dose <5\n1,2\n", ["âge [y]", "dose <5"], 1),
        ("n,drugs\n1,a;b\n2,c;d\n3,e;f\n", ["n", "drugs"], 3),
        ("a,b,c,d,e\n1,,,,\n2,,,,\n", list("abcde"), 2),
    ],
)
def test_unusual_headers(save, content, names, rows):
    frame = read(save(content))
    assert (list(frame), len(frame)) == (names, rows)


def test_warnings_for_what_is_read_as_written_but_may_not_be_meant(save):
    assert codes(save("id,y\na,1\nb,2\nTotal,3\n")) == ["total-row"]
    assert codes(save("surgery,y\nTotal,1\nPartial,2\nTotal,3\n")) == []


def test_a_folder_of_text_files_is_one_table(save, tmp_path):
    save("x,y\n1,a\n", "arm=A/part-0.csv")
    save("y;x\nb;2,5\n", "arm=B/part-0.csv")
    assert read(tmp_path).to_dict("list") == {"x": [1, 2.5], "y": ["a", "b"], "arm": ["A", "B"]}
    save("x,z\n1,a\n", "arm=B/part-1.csv")
    with pytest.raises(InputError, match="not parts of one table: only one has 'y', 'z'"):
        open_table(tmp_path)


def test_the_keys_of_folders_are_read_as_for_parquet(tmp_path):
    for region in ("EU", "NA", "__HIVE_DEFAULT_PARTITION__"):
        (folder := tmp_path / f"region={region}" / "year=2024").mkdir(parents=True)
        (folder / "part.csv").write_text("a,b\n1,2\n")
    rows = open_table(tmp_path).read(["region", "year"]).compute(scheduler="sync")
    assert rows.region.fillna("gap").tolist() == ["EU", "NA", "gap"]
    assert rows.year.tolist() == [2024] * 3
    assert len(open_table(tmp_path, "region == 'NA'").read(["a"]).compute(scheduler="sync")) == 1
