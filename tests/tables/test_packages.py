import struct
import sys

import pandas as pd
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table, packages
from tests.tables.reading import COHORT, assert_same_values, codes, read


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
    monkeypatch.setattr(packages, "LARGEST_BYTES", 10)
    with pytest.raises(InputError, match="too large"):
        open_table(path)
