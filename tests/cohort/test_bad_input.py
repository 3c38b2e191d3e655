"""Each fault is refused with its cause, before any model is fitted."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from tests.cohorts import fit, trial

FRAME = trial(200)


def one(column, value, others=None):
    """The frame with one odd value in a column."""
    values = FRAME[column] if others is None else pd.Series(others, index=FRAME.index)
    return FRAME.assign(**{column: values.where(FRAME.index != 150, value)})


CASES = {
    "no column 'yy'. Did you mean 'y'": (FRAME, {"outcome": "yy"}),
    "no column 'x11'. Did you mean 'x1'": (FRAME, {"exclude": ["x11"]}),
    "only one arm, '1'": (FRAME.assign(arm=1), {}),
    "has 200 different values; the limit is 12 arms": (FRAME.assign(arm=FRAME.x1), {}),
    "arm '1' has only 6 rows, too few for 10 folds. Give `folds` 6": (
        FRAME.assign(arm=[1] * 6 + [0] * 194),
        {"tune": True},
    ),
    "arm '1' has only 1 row,": (FRAME.assign(arm=[1] + [0] * 199), {}),
    "has only 2 clusters": (FRAME.assign(site=[1, 2] * 100), {"cluster": "site"}),
    "cluster column 'site' is empty": (one("site", np.nan, range(200)), {"cluster": "site"}),
    "outcome 'y' is constant": (FRAME.assign(y=0.1), {}),
    "outcome 'y' has infinite values": (one("y", np.inf), {}),
    "outcome 'y' holds numbers, but also 'lost'": (one("y", "lost", FRAME.y.astype(str)), {}),
    "Say which counts as 1 with `positive`": (FRAME.assign(y=["dead", "alive"] * 100), {}),
    "never has the value 'died'": (FRAME.assign(y=["dead", "alive"] * 100), {"positive": "died"}),
    "`positive` is for an outcome of a few codes": (FRAME, {"positive": "1"}),
    "feature 'x1' has values that are infinite": (one("x1", -np.inf), {}),
    "feature 'x2' has values that are infinite or beyond": (one("x2", 1e300), {}),
    "weight column 'w' has the value -1": (one("w", -1, 1.0), {"weight": "w"}),
    "weight column 'w' has a missing value": (one("w", np.nan, 1.0), {"weight": "w"}),
    "dropped 200 for zero weight": (FRAME.assign(w=0), {"weight": "w"}),
    "column 'p' is 1; it must lie strictly": (one("p", 1, 0.5), {"propensity": "column:p"}),
    "column 'p' is missing": (one("p", np.nan, 0.5), {"propensity": "column:p"}),
    "given for arm '0' is 70": (FRAME, {"propensity": "0=70,1=30"}),
    "add up to 1.4, not 1": (FRAME, {"propensity": "0=0.7,1=0.7"}),
    "no chance for arm '0'": (FRAME, {"propensity": "1=0.5"}),
    "names the arm '2'": (FRAME, {"propensity": "1=0.5,2=0.5"}),
    "Cannot read `propensity` '0.5'": (FRAME, {"propensity": 0.5}),
    "The data has no rows": (FRAME[:0], {}),
    "No rows match `where` 'x1 > 5'": (FRAME, {"where": "x1 > 5"}),
    "dropped 200 for missing outcome": (FRAME.assign(y=np.nan), {}),
    "'y' is the outcome, so it cannot be a feature": (FRAME, {"features": ["x1", "y"]}),
    "both the treatment and the outcome": (FRAME, {"outcome": "arm"}),
    "cannot be used together": (FRAME, {"features": ["x1"], "exclude": ["x2"]}),
    "No column is left": (FRAME[["arm", "y"]], {}),
    "reference '7' is not an arm": (FRAME, {"reference": 7}),
    "no method 'direct2'. Did you mean 'direct-2'": (FRAME, {"method": "direct2"}),
    "no parameter 'maxdepth'. Did you mean 'max_depth'": (FRAME, {"param": {"maxdepth": 3}}),
    "`param` max_depth cannot be 0": (FRAME, {"param": {"max_depth": 0}}),
    "tune=False allows no search": (FRAME, {"param": {"max_depth": [1, 2]}}),
    "no option 'fold'. Did you mean 'folds'": (FRAME, {"fold": 3}),
    "`folds` cannot be 1": (FRAME, {"folds": 1}),
}


@pytest.mark.parametrize("message", CASES)
def test_refusal(message, monkeypatch):
    monkeypatch.setattr("itr_dask.engine.boosting._boost_here", None)
    frame, options = CASES[message]
    with pytest.raises(itr_dask.InputError) as refusal:
        fit(frame, **options)
    assert message in str(refusal.value)


def test_rows_without_treatment_outcome_or_weight_are_dropped_and_counted():
    frame = FRAME.assign(arm=FRAME.arm.map({0: "a", 1: "b"}), w=1.0)
    frame.loc[:2, "arm"] = [None, " ", None]
    frame.loc[2:6, "y"] = np.nan
    frame.loc[9, "w"] = 0
    summary = fit(frame, weight="w").summary_
    assert summary["rows"] == 192
    assert summary["rows_dropped"] == {
        "missing treatment": 3,
        "missing outcome": 4,
        "zero weight": 1,
    }
