"""Fit peers on FOLDER/case.npz, in their own environment: python peers.py FOLDER DEPTH PEER..."""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from causalml.inference.meta import BaseRRegressor, BaseTRegressor, BaseXRegressor
from econml.dml import CausalForestDML
from sklearn.model_selection import cross_val_predict
from xgboost import XGBClassifier, XGBRegressor

THREADS = int(os.environ.get("PEER_THREADS", 1))
BOOSTING = {"n_estimators": 200, "learning_rate": 0.05, "n_jobs": THREADS}


def propensity(case):
    x, arm = case["x"], case["arm"]
    if case["randomized"]:
        return np.full(len(arm), arm.mean())
    chances = cross_val_predict(XGBClassifier(**BOOSTING), x, arm, method="predict_proba")
    return np.clip(chances[:, 1], 0.01, 0.99).astype(float)


def t_learner(case):
    if "t_learner" in case:
        return case["t_learner"]
    model = BaseTRegressor(XGBRegressor(**BOOSTING))
    model.fit(case["x"], case["arm"], case["y"])
    return model.predict(case["test"])


def x_learner(case):
    model, arm = BaseXRegressor(XGBRegressor(**BOOSTING)), case["arm"]
    # It uses the propensities only to predict.
    model.fit(case["x"], arm, case["y"], p=np.full(len(arm), arm.mean()))
    # Its first stage is the T-learner, which then need not be fitted again.
    treated, untreated = model.models_mu_t[1], model.models_mu_c[1]
    case["t_learner"] = treated.predict(case["test"]) - untreated.predict(case["test"])
    if case["randomized"]:
        return model.predict(case["test"], p=np.full(len(case["test"]), arm.mean()))
    chances = XGBClassifier(**BOOSTING).fit(case["x"], arm).predict_proba(case["test"])
    return model.predict(case["test"], p=np.clip(chances[:, 1], 0.01, 0.99).astype(float))


def r_learner(case):
    model = BaseRRegressor(XGBRegressor(**BOOSTING), random_state=0)
    model.cv_n_jobs = 1
    model.fit(case["x"], case["arm"], case["y"], p=propensity(case), verbose=False)
    return model.predict(case["test"])


def causal_forest(case):
    model = CausalForestDML(
        model_y=XGBRegressor(**BOOSTING),
        model_t=XGBClassifier(**BOOSTING),
        discrete_treatment=True,
        n_estimators=200,
        n_jobs=1,
        random_state=0,
    )
    # It takes no missing values, so gaps get the mean and an indicator.
    gappy, mean = np.isnan(case["x"]).any(axis=0), np.nanmean(case["x"], axis=0)

    def filled(x):
        return np.column_stack([np.where(np.isnan(x), mean, x), np.isnan(x[:, gappy])])

    model.fit(case["y"], case["arm"], X=filled(case["x"]))
    return model.effect(filled(case["test"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, results = Path(sys.argv[1]), {}
    data = dict(np.load(folder / "case.npz"))
    BOOSTING["max_depth"] = int(sys.argv[2])
    if any(data.get("coded", ())):
        types = ["c" if coded else "q" for coded in data["coded"]]
        BOOSTING |= {"enable_categorical": True, "feature_types": types}
    for name in sys.argv[3:]:
        started = time.perf_counter()
        results[name] = np.ravel(globals()[name](data))
        results[f"{name}_seconds"] = time.perf_counter() - started
    np.savez(folder / "effects.npz", **results)
