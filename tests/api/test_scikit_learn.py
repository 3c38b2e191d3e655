"""The estimators among scikit-learn's own tools."""

import numpy as np
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import itr_dask
from itr_dask import AutoRule, DirectBoostingI, DirectBoostingII, IndirectBoosting
from tests.cohorts import ROLES, fit, trial

TRIAL = ROLES | {"propensity": "randomized"}
NEW = trial(500, seed=9)


def scaling():
    return make_column_transformer(
        (StandardScaler(), ["x1", "x2"]), remainder="passthrough", verbose_feature_names_out=False
    )


@pytest.mark.parametrize("kind", [AutoRule, IndirectBoosting, DirectBoostingI, DirectBoostingII])
def test_as_the_last_step_of_a_pipeline_in_cross_val_score(kind):
    frame = trial(400)
    pipeline = make_pipeline(scaling().set_output(transform="pandas"), kind(**TRIAL))
    within = cross_val_score(pipeline, frame, cv=2, error_score="raise")
    apart = cross_val_score(pipeline, frame.drop(columns="y"), frame.y, cv=2, error_score="raise")
    assert within == pytest.approx(apart)
    assert within == pytest.approx([2, 2], abs=0.25)


@pytest.mark.parametrize(("output", "treatment"), [("default", 3), ("polars", "arm")])
def test_after_a_transformer_that_gives_no_pandas_frame(output, treatment):
    frame, estimator = trial(400), IndirectBoosting(treatment=treatment, propensity="randomized")
    pipeline = make_pipeline(scaling().set_output(transform=output), estimator)
    found = clone(pipeline).fit(frame.drop(columns="y"), frame.y.to_numpy()).predict(NEW)
    assert np.mean(np.asarray(found) == (NEW.x1 > 0)) > 0.95
    assert isinstance(found, pl.Series) == (output == "polars")


@pytest.mark.slow
def test_the_auto_estimator_gives_the_default_rule_and_can_validate():
    frame = trial(300)
    estimator = AutoRule(**TRIAL, validate=True).fit(frame)
    assert estimator.rule_.summary_ == fit(frame, method="auto", validate=True).summary_


@pytest.mark.parametrize(
    ("outcome", "y", "message"),
    [
        ("y", "x1", "y is the column 'x1'"),
        ("x2", "y", "differs from the column 'x2'"),
        ("other", "y", "y is the column 'y'"),
    ],
)
def test_an_outcome_never_slips_in_among_the_features(outcome, y, message):
    frame = trial(100)
    with pytest.raises(itr_dask.InputError, match=message):
        IndirectBoosting(treatment="arm", outcome=outcome).fit(frame, frame[y])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outer_folds": 1}, "^`outer_folds` cannot be 1"),
        ({"event": "x1"}, "^`event` and `horizon` go together"),
        ({"param": {"max_depth": [2, 3]}}, "but tune=False allows no search"),
        ({"features": "--odd"}, "no column '--odd'"),
    ],
)
def test_errors_name_the_keyword(options, message):
    with pytest.raises(itr_dask.InputError, match=message):
        fit(trial(100), **options)
