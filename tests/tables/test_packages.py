import shutil
import struct
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from itr_dask.tables.packages import whole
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
    with pytest.raises(InputError, match=r"itr-dask\[excel\]"):
        open_table(tmp_path / "cohort.xlsx")


def test_stata_with_value_labels(tmp_path):
    path = tmp_path / "cohort.dta"
    cohort = COHORT.astype({"arm": "category", "smoker": "int8"})
    cohort.fillna({"site": ""}).to_stata(path, write_index=False, version=118)
    assert_same_values(read(path), cohort)


def transport_file(rows):
    """A SAS transport file of a number, DOSE, and a text, ARM, each eight bytes wide."""

    def header(name, numbers="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{numbers}".encode()

    def variable(kind, place, name):
        fields = struct.pack(">hhhh8s", kind, 0, 8, place + 1, name.ljust(8))
        return (fields.ljust(84) + struct.pack(">l", 8 * place)).ljust(140)

    stamp = b"01JAN24:00:00:00"
    records = [
        header("LIBRARY"),
        b"SAS     SAS     SASLIB".ljust(64) + stamp,
        stamp,
        header("MEMBER", "000000000000000001600000000140"),
        header("DSCRPTR"),
        b"SAS     COHORT  SASDATA".ljust(64) + stamp,
        stamp,
        header("NAMESTR", "000000000200000000000000000000"),
        variable(1, 0, b"DOSE") + variable(2, 1, b"ARM"),
        header("OBS"),
        b"".join(number.ljust(8, b"\0") + text.ljust(8) for number, text in rows),
    ]
    return b"".join(record + b" " * (-len(record) % 80) for record in records)


def test_sas_transport_with_zero_gaps_and_accents(tmp_path):
    path = tmp_path / "cohort.xpt"
    path.write_bytes(transport_file([(b"\x41\x10", b""), (b"\0", b"A"), (b".", b"Caf\xe9")]))
    assert_same_values(read(path), {"DOSE": [1, 0, None], "ARM": [None, "A", "Café"]})
    assert codes(path) == ["encoding-guessed"]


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
    [("pyreadstat", "a.sav", "spss"), ("rdata", "a.rds", "r"), ("deltalake", "", "delta")],
)
def test_each_format_names_the_extra_that_it_needs(tmp_path, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / (name or "a")).write_bytes(b"some")
    with pytest.raises(InputError, match=rf"pip install 'itr-dask\[{extra}\]'"):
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
