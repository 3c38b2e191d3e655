import numpy as np
import pytest

import itr_dask
from itr_dask.cohort.folds import Fold
from itr_dask.search import tuning, validation
from tests.cohorts import all_rows, fit, load_cohort, trial


def test_the_table_holds_the_papers_value_of_out_of_fold_recommendations():
    frame = trial(share=0.7, noise=2).round(1)
    known = {"method": "indirect", "propensity": "0=0.3,1=0.7"}
    param = {"n_estimators": [2, 30], "max_depth": [1, 4], "learning_rate": 0.3}
    rule = fit(frame, tune=True, folds=3, param=param, **known)
    fold = all_rows(load_cohort(frame)).unit % 3
    assert len(rule.search_) == 4
    for setting in rule.search_.to_dict("records"):
        value, recommended = setting.pop("value"), np.empty(len(frame))
        for k in range(3):
            recommended[fold == k] = fit(frame[fold != k], param=setting, **known).predict(
                frame[fold == k]
            )
        weight = (recommended == frame.arm) / frame.arm.map({0: 0.3, 1: 0.7})
        assert value == pytest.approx(np.average(frame.y, weights=weight), abs=0.01)
    best = rule.search_.loc[rule.search_["value"].idxmax()].drop("value")
    assert rule.summary_["params"] == best.to_dict()


def test_minimize_chooses_the_lowest_value():
    rule = fit(trial(noise=2), minimize=True, tune=True, folds=3, param={"max_depth": [1, 6]})
    best = rule.search_.loc[rule.search_["value"].idxmin()].drop("value")
    assert rule.summary_["params"] == best.to_dict()


def test_the_default_search_covers_rounds_rate_and_depth_and_what_the_user_lists():
    table = fit(trial(200), tune=True, folds=2, param={"reg_lambda": "1,10"}).search_
    varied = {name for name in table if table[name].nunique() > 1}
    assert varied == {"n_estimators", "learning_rate", "max_depth", "reg_lambda", "value"}


def test_validation_rows_neither_fit_nor_tune_their_rule(monkeypatch):
    """Changing the outcomes of one fold must leave that fold's scores as they were."""
    kept = []

    def keep(cohort, *arguments):
        result = validation.validate(cohort, *arguments)
        kept.append(all_rows(result.scored(cohort)))
        return result

    monkeypatch.setattr("itr_dask.treatments.arm_rules.validate", keep)
    frame = trial(noise=2)
    inside = Fold(0, 2).holds(all_rows(load_cohort(frame)))
    changed = frame.copy()
    changed.loc[inside, "y"] = frame.y[inside].to_numpy()[::-1]
    for data in (frame, changed):
        fit(data, tune=True, validate=True, folds=2, outer_folds=2, param={"max_depth": 2})
    np.testing.assert_allclose(kept[0].cate[inside], kept[1].cate[inside], atol=1e-6)
    assert not np.allclose(kept[0].cate[~inside], kept[1].cate[~inside], atol=0.1)


def test_an_overfitted_rule_gets_no_credit_for_noise():
    frame = trial().assign(y=np.random.default_rng(1).normal(size=600))
    summary = fit(frame, validate=True, param={"max_depth": 8, "learning_rate": 1}).summary_
    assert summary["value"]["low"] < 0 < summary["value"]["high"]
    assert summary["verdict"] == "single-arm"


def test_a_failing_candidate_ends_the_search_on_a_cluster(client):
    """Left to itself, dask-ml would retry it for ever."""
    noise = {f"n{i}": np.random.default_rng(i).normal(size=60) for i in range(40)}
    with pytest.raises(itr_dask.InputError, match="common effect"):
        fit(trial(60).assign(**noise), tune=True, folds=2)


def test_a_search_inside_a_task_stays_in_that_task(client):
    def tasks_started(dask_scheduler):
        return dask_scheduler.n_tasks

    before = client.run_on_scheduler(tasks_started)
    options = {"tune": True, "folds": 2, "param": {"max_depth": 1}}
    rule = client.submit(fit, trial(200), **options).result()
    assert len(rule.search_) > 1
    assert client.run_on_scheduler(tasks_started) == before + 1


def test_no_search_runs_when_every_parameter_is_fixed(monkeypatch):
    monkeypatch.setattr(tuning, "race", None)
    param = {"n_estimators": 5, "max_depth": 2, "learning_rate": 0.5}
    rule = fit(trial(), tune=True, param=param)
    assert rule.search_.empty
    assert param.items() <= rule.summary_["params"].items()
