import datetime
import struct

import pandas as pd
import pyreadstat
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from tests.cohorts import fit, trial
from tests.tables.reading import assert_same_values, codes, read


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


def written(path, frame, version=5, **formats):
    pyreadstat.write_xport(frame, path, file_format_version=version, variable_format=formats)
    return path


@pytest.mark.parametrize("version", [5, 8])
def test_a_columns_format_says_whether_it_holds_dates(tmp_path, version):
    day = (datetime.date(2024, 1, 31) - datetime.date(1960, 1, 1)).days
    of_days = ["DATE9.", "YYMMDD10.", "E8601DA.", "MONYY7."]
    of_seconds = ["DATETIME20.", "E8601DT19.", "DTDATE9."]
    formats = {f"C{n}": form for n, form in enumerate([*of_days, *of_seconds, "TIME8.", "BEST12."])}
    stored = [day] * 4 + [86_400 * day + 1.5] * 3 + [108_000, day]
    frame = pd.DataFrame([stored, [None] * 9], columns=list(formats), dtype=float)
    moment = pd.Timestamp("2024-01-31")
    meant = [moment] * 4 + [moment + pd.Timedelta(seconds=1.5)] * 3 + stored[-2:]
    expected = {name: [value, None] for name, value in zip(formats, meant, strict=True)}
    assert_same_values(read(written(tmp_path / "a.xpt", frame, version, **formats)), expected)


def test_version_8_keeps_long_and_foreign_names(tmp_path):
    frame = pd.DataFrame({"creatinine_at_baseline": [1.5, 0], "site": ["東京", "x" * 300]})
    path = written(tmp_path / "a.xpt", frame, 8)
    path.write_bytes(path.read_bytes().replace(b"site  ", "施設".encode()))
    assert_same_values(read(path), frame.rename(columns={"site": "施設"}))


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda whole: whole[:-160], "cut short"),
        (lambda whole: whole[:-7], "cut short"),
        (lambda whole: whole + whole[240:], "several data sets"),
        (lambda whole: whole.replace(b"SECOND", b"FIRST "), "more than one column named 'FIRST'"),
        (lambda whole: b"**COMPRESSED** " + whole, "PROC CPORT"),
    ],
)
def test_a_transport_file_that_would_lose_or_invent_rows(tmp_path, version, harm, message):
    frame = pd.DataFrame(1.5, range(100), ["FIRST", "SECOND", "THIRD"])
    path = written(tmp_path / "a.xpt", frame, version)
    path.write_bytes(harm(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        open_table(path)


def test_version_8_knows_that_it_was_cut_between_two_rows(tmp_path):
    path = written(tmp_path / "a.xpt", pd.DataFrame(1.5, range(100), list("ABCDEFGHIJ")), 8)
    path.write_bytes(path.read_bytes()[:-3200])
    with pytest.raises(InputError, match="cut short"):
        open_table(path)


def test_a_rule_that_learned_from_dates_as_numbers_still_scores_the_file(itr, tmp_path):
    frame = trial(200).assign(x1=lambda f: (22_000 + 300 * f.x1).round())
    rule = fit(frame)
    rule.save(tmp_path / "m")
    data = written(tmp_path / "a.xpt", frame, x1="DATE9.")
    assert open_table(data).kinds["x1"] == "time"
    assert itr("score", tmp_path / "m", data, "--out", tmp_path / "s").code == 0
    assert pd.read_parquet(tmp_path / "s").recommended.equals(rule.predict(frame))


def data_set(names, rows, deleted, encoding):
    """A .sas7bdat file of numbers, in 32 bits, with no more than a reader needs."""
    page, width, count = 4096, 8 * len(names), len(names)
    code = {"utf-8": 20, "gb18030": 125, "cp1251": 61}[encoding]
    magic = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header = bytearray(magic.ljust(1024, b"\0"))
    header[32], header[35], header[37], header[39], header[70] = 0x22, 0x22, 1, ord("1"), code
    header[84:92], header[216:224] = b"SAS FILE", b"9.0401M0"
    struct.pack_into("<3i", header, 196, len(header), page, 2)

    def subheader(signature, entries):
        return struct.pack("<Ih6x", signature, 8 + len(entries)) + entries + bytes(8)

    texts = [name.encode(encoding) for name in names]
    spans = [(28 + sum(map(len, texts[:n])), len(texts[n])) for n in range(count)]
    size = bytearray(
        struct.pack("<I16x3i", 0xF7F7F7F7, width, len(rows), len(deleted)).ljust(480, b"\0")
    )
    subheaders = [
        bytes(size),
        struct.pack("<Ii4x", 0xF6F6F6F6, count),
        subheader(0xFFFFFFFD, bytes(20) + b"".join(texts)),
        subheader(0xFFFFFFFF, b"".join(struct.pack("<3h2x", 0, *span) for span in spans)),
        subheader(0xFFFFFFFC, b"".join(struct.pack("<2i2xbx", 8 * n, 8, 1) for n in range(count))),
    ]
    about, end = bytearray(page), page
    struct.pack_into("<3h", about, 16, 0, len(subheaders), len(subheaders))
    for place, content in enumerate(subheaders):
        end -= len(content)
        about[end : end + len(content)] = content
        struct.pack_into("<2i", about, 24 + 12 * place, end, len(content))
    # A page of rows, with the flag that a bitmap of deleted ones follows them.
    values = b"".join(struct.pack(f"<{count}d", *row) for row in rows)
    data = struct.pack("<16x3h2x", 0x180, len(rows), 0) + values
    data += bytes([sum(0x80 >> row for row in deleted)])
    return bytes(header + about) + data.ljust(page, b"\0")


@pytest.mark.parametrize(
    ("names", "encoding"), [(["年龄", "dose"], "gb18030"), (["возраст", "доза"], "cp1251")]
)
def test_deleted_rows_are_no_patients_and_names_keep_their_letters(tmp_path, names, encoding):
    rows = [(50, 1), (60, 2), (70, 3), (80, 4)]
    (tmp_path / "a.sas7bdat").write_bytes(data_set(names, rows, [1, 3], encoding))
    assert_same_values(read(tmp_path / "a.sas7bdat"), {names[0]: [50, 70], names[1]: [1, 3]})
