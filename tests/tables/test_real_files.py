import pandas as pd
import pytest

from tests.cohorts import summary_of
from tests.real_data import real_file
from tests.tables.reading import codes, read


@pytest.mark.parametrize(
    ("name", "rows", "options"),
    [
        ("actg175.txt", 2139, {"sep": " "}),
        ("hillstrom.csv.gz", 64_000, {}),
        ("schoolrct.csv", 17_299, {}),
        ("colon.csv", 1858, {}),
        ("nhefs.csv", 1629, {}),
        ("rhc.csv", 5735, {"index_col": 0, "dtype": {"ptid": str}, "skipinitialspace": True}),
        ("acic2016/x.csv", 4802, {}),
    ],
)
def test_real_files_read_as_pandas_does_when_told_their_format(name, rows, options):
    path = real_file(name)
    expected = pd.read_csv(path, **options).reset_index(drop=True)
    frame = read(path)
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("Int64"), "float64"))
    assert len(frame) == rows
    pd.testing.assert_frame_equal(frame, expected, check_exact=True, check_dtype=False)
    assert codes(path) == (["row-names"] if name == "rhc.csv" else [])


def test_colon_has_one_row_a_patient_after_the_filter():
    patients = read(real_file("colon.csv"), "etype == 2")["id"]
    assert len(patients) == patients.nunique() == 929


def test_both_sas_copies_of_the_cdisc_pilot_agree():
    columns = ["USUBJID", "TRTP", "AVAL", "CNSR", "AGE", "SEX", "RACE"]
    transport, native = (
        read(real_file(f"adtte.{kind}"), columns=columns) for kind in ("xpt", "sas7bdat")
    )
    assert len(transport) == 254
    pd.testing.assert_frame_equal(transport, native)


@pytest.mark.slow
def test_the_attention_trial_from_its_r_file():
    others = "outcome.num.correct.ans,outcome.response.time"
    roles = {"treatment": "treatment", "outcome": "outcome.correct.ans.per.second"}
    summary = summary_of(real_file("attentionrct.rda"), **roles, exclude=others)
    effect = summary["effects"]["1"]
    assert summary["rows"] == 2480
    assert (effect["low"], effect["high"]) == pytest.approx((-0.005, 0.015), abs=0.002)
