import shutil
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from itr_dask.tables.packages import whole
from tests.cohorts import codes as warnings_of
from tests.cohorts import fit, trial
from tests.tables.reading import COHORT, assert_same_values, codes, read
from tests.tables.test_forms import R_FILES


def test_excel_with_a_cover_sheet_and_a_title(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "cohort.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A trial"]}).to_excel(book, sheet_name="Notes", index=False)
        COHORT.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1, na_rep="NA")
        book.sheets["Data"]["A1"] = "Trial export"
    pd.testing.assert_frame_equal(read(path), COHORT)
    assert codes(path) == ["title-skipped", "sheets-skipped"]


def test_excel_names_the_extra_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    (tmp_path / "cohort.xlsx").write_bytes(b"PK")
    with pytest.raises(InputError, match="extra 'excel': pip install 'openpyxl>="):
        open_table(tmp_path / "cohort.xlsx")


def test_stata_with_value_labels(tmp_path):
    path = tmp_path / "cohort.dta"
    cohort = COHORT.astype({"arm": "category", "smoker": "int8"})
    cohort.fillna({"site": ""}).to_stata(path, write_index=False, version=118)
    assert_same_values(read(path), cohort)


@pytest.mark.parametrize("suffix", [".dta", ".xpt", ".sas7bdat"])
def test_a_damaged_or_huge_file_is_named(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"cohort{suffix}"
    path.write_bytes(b"not what it seems")
    with pytest.raises(InputError, match=f"cohort{suffix}' cannot be read as a S"):
        open_table(path)
    monkeypatch.setattr(whole, "LARGEST_BYTES", 10)
    with pytest.raises(InputError, match="too large"):
        open_table(path)


@pytest.mark.parametrize("suffix", [".sav", ".rds", ".rda", ".xlsx"])
@pytest.mark.parametrize("kept", [0.05, 0.5, 0.9])
def test_a_file_that_is_cut_short_is_named(tmp_path, suffix, kept):
    path, frame = tmp_path / f"cohort{suffix}", pd.read_csv(R_FILES / "cohort.csv")
    if suffix == ".sav":
        pyreadstat.write_sav(frame, path)
    elif suffix == ".xlsx":
        frame.to_excel(path)
    else:
        shutil.copy(R_FILES / path.name, path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"cohort{suffix}' cannot be read as an"):
        open_table(path)


@pytest.mark.parametrize(
    ("module", "name", "extra"),
    [("rdata", "a.rds", "r"), ("deltalake", "", "delta")],
)
def test_each_format_names_the_extra_that_it_needs(tmp_path, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / (name or "a")).write_bytes(b"some")
    with pytest.raises(InputError, match=f"extra '{extra}': pip install '{module}>="):
        open_table(tmp_path / name)


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    path = tmp_path / "cohort.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, rows in (("Now", COHORT[:3]), ("Last year", COHORT)):
            rows.to_excel(book, sheet_name=name, index=False)
        book.sheets["Last year"].sheet_state = "hidden"
    assert (len(read(path)), codes(path)) == (3, [])
    assert len(open_table(path, sheet="last year").read(["age"]).compute()) == 6
    with pytest.raises(InputError, match="Did you mean 'Now'"):
        open_table(path, sheet="Noww")


def test_a_stata_number_with_a_few_labels_stays_one(tmp_path):
    labels = {"age": {999: "unused"}, "pain": {0: "none"}}
    frame = pd.DataFrame({"age": [50, 60, 70], "pain": [0, 5, np.nan]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    assert_same_values(read(tmp_path / "a.dta"), frame)


def test_each_kind_of_column_that_r_writes():
    table = open_table(R_FILES / "kinds.rds")
    expected = {
        "count": [1, None, 3],
        "flag": [True, None, False],
        "text": ["Zürich", None, "NA"],
        "grade": ["low", None, "high"],
        "day": pd.to_datetime(["2024-01-31", None, "1960-05-01"]),
        "moment": pd.to_datetime(["2024-01-31 11:30", None, "2024-06-30 22:00"]),
        "stay": [1.5, None, 0.25],
        "pid": [2**53 + 1, None, -2],
        "sex": ["male", "female", None],
        "pain": [0, 4, None],
    }
    assert_same_values(read(R_FILES / "kinds.rds", columns=list(expected)), expected)
    assert table.kinds["nested"] == "nested"


def test_an_r_workspace_gives_its_largest_data_frame_or_the_one_named():
    assert codes(R_FILES / "cohort.rda") == ["sheets-skipped"]
    assert list(open_table(R_FILES / "cohort.rda", sheet="codebook").kinds) == ["name"]


def test_opening_an_r_file_runs_no_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"promise\.rda"):
        open_table(R_FILES / "promise.rda")
    assert not list(tmp_path.iterdir())


def test_odd_columns_are_read_as_r_reads_them():
    expected = pd.read_csv(R_FILES / "odd.csv", dtype=str, keep_default_na=False, na_values="NA")
    expected = expected.astype(dict.fromkeys(["sorted", "ranged", "scaled", "by_group"], float))
    expected = expected.astype(dict.fromkeys(["utc", "paris", "later"], "datetime64[us]"))
    assert_same_values(read(R_FILES / "odd.rds", columns=list(expected)), expected)
    others = {
        n: kind for n, kind in open_table(R_FILES / "odd.rds").kinds.items() if n not in expected
    }
    assert list(others.values()) == ["nested"] * 7


def test_two_r_columns_of_one_name_are_refused():
    with pytest.raises(InputError, match="more than one column named 'v'"):
        open_table(R_FILES / "twice.rds")


def test_a_nested_column_is_refused_only_if_it_is_named():
    frame = trial(200).assign(labs=[[1, 2]] * 200)
    summary = fit(frame).summary_
    assert summary["features"] == ["x1", "x2", "x3"]
    assert "'labs'" in warnings_of(summary)["nested-column"]
    assert "nested-column" not in warnings_of(fit(frame, exclude=["labs"]).summary_)
    with pytest.raises(InputError, match="'labs' is nested"):
        fit(frame, features=["x1", "labs"])


def test_an_spss_duration_does_not_wrap_round_at_midnight(tmp_path):
    frame = pd.DataFrame({"stay": [108_000.0, None], "clock": [3_600.0, None]})
    formats = dict.fromkeys(frame, "TIME8")
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_format=formats)
    assert_same_values(
        read(tmp_path / "a.sav"), {"stay": [1.25, None], "clock": ["01:00:00", None]}
    )


def test_a_carriage_return_in_a_sheet_stays_in_its_cell(tmp_path):
    path = tmp_path / "a.xlsx"
    pd.DataFrame({"note": ["a~b", "c"], "age": [1, 2]}).to_excel(tmp_path / "b.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "b.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"a~b", b"a&#13;b"))
    assert_same_values(read(path), {"note": ["a\rb", "c"], "age": [1, 2]})
