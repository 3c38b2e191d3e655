"""Public studies, against figures published for them or computed from the files by other means."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from tests.cohorts import BOOSTING, codes, grave, summary_of, write_parts
from tests.real_data import real_file

pytestmark = pytest.mark.slow

ACTG_LATER = "offtrt,cd496,r,cd820,cens,days"
QUICK = {"method": "indirect", "tune": False}


@pytest.mark.parametrize("method", BOOSTING)
def test_actg_trains_with_a_search_and_scores(itr, tmp_path, method):
    whole = pd.read_csv(real_file("actg175.txt"), sep=" ")
    data, where = write_parts(whole, tmp_path / "d", [700, 700, 739]), ["--where", "arms in (1, 2)"]
    roles = ["--treatment", "arms", "--outcome", "cd420", "--id", "pidnum"]
    known = ["--propensity", "randomized", "--json"]
    search = ["--method", method, "--folds", 2, "--outer-folds", 2, "--out", tmp_path / "m"]
    summary = itr(
        "train", data, *roles, "--exclude", f"treat,{ACTG_LATER}", *where, *search, *known
    ).json
    assert (summary["rows"], summary["arms"]) == (1046, ["1", "2"])
    assert itr("score", tmp_path / "m", data, *where, "--out", tmp_path / "s").code == 0
    rows = pd.read_parquet(tmp_path / "s").merge(whole, on="pidnum")
    weight = (rows.recommended == rows.arms) / rows.groupby("arms").arms.transform("size")
    value = itr("evaluate", tmp_path / "m", data, *where, *known).json["ipw_value"]["estimate"]
    assert value == pytest.approx(np.average(rows.cd420, weights=weight), rel=1e-12)


@pytest.mark.parametrize("propensity", ["randomized", "estimate"])
def test_actg_with_a_recoded_treatment_names_it(propensity):
    summary = itr_dask.train(
        real_file("actg175.txt"),
        treatment="arms",
        outcome="cd420",
        id="pidnum",
        exclude=ACTG_LATER,
        where="arms in (0, 1)",
        propensity=propensity,
        **QUICK,
    ).summary_
    assert "'treat'" in codes(summary)["possible-leak"]
    assert summary["verdict"] == "single-arm"


def test_nhefs_effect_of_quitting():
    features = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
    roles = {"treatment": "qsmk", "outcome": "wt82_71", "features": features, "id": "seqn"}
    summary = itr_dask.train(real_file("nhefs.csv"), **roles, **QUICK).summary_
    assert (summary["rows"], summary["rows_dropped"]) == (1566, {"missing outcome": 63})
    assert 3.0 < summary["effects"]["1"]["estimate"] < 3.8


def test_rhc_mortality_difference():
    later = "sadmdte,dschdte,dthdte,lstctdte,death,t3d30"
    roles = {"treatment": "swang1", "outcome": "dth30", "exclude": later, "id": "ptid"}
    summary = itr_dask.train(real_file("rhc.csv"), minimize=True, **roles, **QUICK).summary_
    effect, crude = summary["effects"]["RHC"], 0.074
    # Two plain doubly robust fits, with XGBoost and with other models.
    assert effect["low"] < 0.021 < 0.045 < effect["high"] < crude
    assert effect["estimate"] > 0.015
    assert summary["best_arm"] == "No RHC"


def test_school_trial_has_wider_intervals_by_cluster():
    options = {
        "treatment": "treatment",
        "outcome": "outcome.test.score",
        "propensity": "randomized",
    }
    by_row, by_school = (
        itr_dask.train(real_file("schoolrct.csv"), **options, **role, method="q-learning").summary_
        for role in ({"exclude": "school"}, {"cluster": "school"})
    )
    assert by_school["effects"]["1"]["se"] > 1.5 * by_row["effects"]["1"]["se"]


def test_lalondes_survey_controls_are_not_trusted():
    roles = {"treatment": "trt", "outcome": "re78", "propensity": "estimate"}
    assert "no-overlap" in grave(summary_of(real_file("nswpsid1.csv"), **roles))


def test_rare_purchases_in_the_e_mail_trial_are_trusted():
    roles = {"treatment": "segment", "outcome": "spend", "exclude": "visit,conversion"}
    assert summary_of(real_file("hillstrom.csv.gz"), **roles, validate=False)["trusted"]
