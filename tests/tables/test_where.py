import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from itr_dask.problems import InputError
from itr_dask.tables import open_table
from itr_dask.tables.where import parser
from tests.tables.reading import COHORT, listed, read

FRAME = COHORT.assign(
    **{
        "row": range(6),
        "dose [mg]": np.float32([0.1, 0.2, 0.1, 0.3, 0.2, 0.1]),
        "is.female": pd.array([1, 0, None, 1, 0, 1], "Int64"),
        "class": pd.Categorical([1, 2, 1, 2, 3, 3]),
        "note": ["it's", " ok ", "ok", "a and b", "OK", "x"],
    }
)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    FRAME.to_csv(folder / "cohort.csv", index=False)
    FRAME.to_parquet(folder / "cohort.parquet", row_group_size=2)
    FRAME.to_parquet(folder / "hive", partition_cols=["arm", "age"])
    return [FRAME, dd.from_pandas(FRAME, npartitions=2), *folder.iterdir()]


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("age = 54 OR age>=70", [0, 3]),
        ("47 < age <= 58", [0, 5]),
        ("age > 57.5 & ~smoker | id == '00012'", [0, 1, 3]),
        ("weight > age", [0, 1, 4, 5]),
        ("weight < -1e-1", [3]),
        ("weight != 90", [0, 1, 3, 4]),
        ("not (weight == 90 or site == 'Lyon')", [0, 1]),
        ("weight is missing or site is null", [2, 3]),
        ("visit is not missing and smoker == false", [1, 3]),
        ("arm in ('None', \"Drug B\")", [0, 3, 4, 5]),
        ("site not in ['Lyon',]", [0, 1, 2]),
        ("`dose [mg]` == 0.1", [0, 2, 5]),
        ("is.female <> 1", [1, 4]),
        ("class in (1, 3)", [0, 2, 4, 5]),
        ("note in ('it''s', 'ok', 'a and b')", [0, 1, 2, 3]),
        ("visit >= 2024-02-03", [1, 3, 5]),
        ("visit < '2024-02-03T01:00+02:00'", [0, 2]),
        ("visit >= today - 30 days and visit <= today", [1, 5]),
        ("visit < today - 2 months", [2]),
        ("visit > 2023-03-04 + 1 year", [3]),
        ("age > 99999999999999999999", []),
    ],
)
def test_a_filter_means_the_same_on_every_input(inputs, monkeypatch, where, rows):
    monkeypatch.setattr(parser, "utc_today", lambda: pd.Timestamp("2024-03-04"))
    for data in inputs:
        assert sorted(read(data, where, ["row"])["row"]) == rows, data


def test_today_is_fixed_when_the_table_is_opened(monkeypatch):
    now = pd.Timestamp.now("UTC")
    table = open_table(
        pd.DataFrame({"n": [1, 2], "day": [now - pd.Timedelta(days=age) for age in (360, 370)]}),
        "day >= today - 365 days",
    )
    monkeypatch.setattr(parser, "utc_today", lambda: pd.Timestamp("2999-01-01"))
    assert listed(table.read(["n"]).compute()["n"]) == [1]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("age == '54'", "compares 'age' with '54', but it holds numbers"),
        ("class == '1'", "holds numbers"),
        ("id == 12", "holds text"),
        ("arm in ('None', 1)", "holds text"),
        ("smoker == 1", "holds true and false"),
        ("visit > 2024", "holds dates"),
        ("visit > '01/02/2024'", "not a date"),
        ("age > visit", "the time column 'visit'"),
        ("arm > 'A'", "has no order"),
        ("age", "holds numbers"),
        ("agee > 1", "Did you mean 'age'"),
        ("arm == None", "Text goes in quotes"),
    ],
)
def test_mixed_types_fail_before_any_row_is_read_on_every_input(inputs, where, message):
    for data in inputs:
        with pytest.raises(InputError, match=message):
            open_table(data, where).read([])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("", "expected a column or a value at its end"),
        ("age >", "at its end"),
        ("(age > 1", r"expected '\)'"),
        ("age + 1 > 2", r"at: \+ 1 > 2"),
        ("arm == 'None", "at: 'None"),
        ("'arm' == 'None'", "compares two values"),
        ("visit > today - 3", "whole number of days"),
        ("visit > today - 99999 years", "beyond the calendar"),
        ("visit > 2024-02-30", "not a date"),
        ("print('ran')", r"at: \('ran'\)"),
        pytest.param("(" * 5000, "too many nested", id="deep"),
    ],
)
def test_a_filter_that_cannot_be_parsed_says_where(where, message):
    with pytest.raises(InputError, match=message):
        open_table(FRAME, where)
