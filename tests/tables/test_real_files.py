import pandas as pd
import pytest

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
