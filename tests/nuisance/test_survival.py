import re

import numpy as np
import pytest

import itr_dask
from benchmarks.survival import censored_trial, kaplan_meier_mean
from itr_dask.cohort import Effort
from itr_dask.engine.runner import ClusterRunner
from itr_dask.nuisance import hazards
from itr_dask.nuisance.censoring import Payoff, aipcw, expected_payoff
from itr_dask.treatments import ArmTreatment
from itr_dask.workflows.preparation import prepare
from tests.cohorts import all_rows, analysis_of, codes, fit, resize

SURVIVAL = {"event": "event", "horizon": 2}


def transformed(frame, runner=None, **options):
    analysis = analysis_of(frame, runner, **SURVIVAL | options)
    prepare(analysis, ArmTreatment())
    cohort = analysis.cohort
    return all_rows(cohort).y * cohort.info.outcome.unit


@pytest.mark.parametrize("minimize", [False, True])
def test_without_risk_models_it_is_kaplan_meier_also_with_ties(monkeypatch, minimize):
    monkeypatch.setattr(hazards, "FEWEST_CASES", np.inf)
    frame = censored_trial(1000, 0)[0].assign(y=lambda f: np.ceil(f.y * 6))
    times = transformed(frame, horizon=12, minimize=minimize)
    for _, rows in frame.groupby("arm"):
        plain = kaplan_meier_mean(rows.y.to_numpy(), rows.event.to_numpy(), 12)
        assert times[rows.index].mean() == pytest.approx(plain)


def test_without_censoring_it_is_the_time_up_to_the_horizon():
    frame = censored_trial(300, 0)[0].assign(event=True)
    assert transformed(frame) == pytest.approx(np.minimum(frame.y, 2))


@pytest.mark.parametrize(
    ("event_model", "censoring_model", "right"),
    [(0.2, 0.02, True), (0.5, 0.15, True), (0.5, 0.02, False)],
)
def test_either_hazard_alone_gives_the_right_mean(event_model, censoring_model, right):
    random, rows, steps = np.random.default_rng(0), 100_000, 8
    dies, leaves = random.geometric(0.2, rows) - 1, random.geometric(0.15, rows) - 1
    time, last = np.minimum(dies + 0.5, steps), np.minimum(np.minimum(dies, leaves), steps - 1)
    expected = expected_payoff(
        Payoff(float(steps)), np.arange(steps + 1.0), np.full((rows, steps), event_model)
    )
    followed = np.cumprod(np.full((rows, steps), 1 - censoring_model), axis=1)
    revised = aipcw(expected, followed, last, time, complete=leaves > last)
    assert (abs(revised.mean() - time.mean()) < 0.04) == right


@pytest.mark.slow
def test_censoring_that_biases_kaplan_meier_is_corrected_across_workers(
    client, too_large_for_a_task, monkeypatch
):
    monkeypatch.setattr(Effort, "nuisance_folds", 2)
    resize(monkeypatch, sample_rows=20_000)
    frame, times = censored_trial(20_000, 0)
    rows = frame[frame.arm == 1]
    truth = np.minimum(times[rows.index, 1], 2).mean()
    assert kaplan_meier_mean(rows.y.to_numpy(), rows.event.to_numpy(), 2) - truth > 0.035
    assert transformed(frame, ClusterRunner(client))[rows.index].mean() == pytest.approx(
        truth, abs=0.012
    )


@pytest.mark.slow
def test_a_survival_rule_from_end_to_end(tmp_path):
    fit(censored_trial(1500, 0)[0], method="auto", **SURVIVAL).save(tmp_path / "m")
    rule, (new, times) = itr_dask.load(tmp_path / "m"), censored_trial(3000, 1)
    recommended = rule.predict(new.drop(columns=["arm", "y", "event"]))
    assert np.mean(recommended == (new.x1 > -0.125)) > 0.9
    summary = itr_dask.evaluate(rule, new, propensity="randomized")
    truth = np.minimum(times[new.index, recommended], 2).mean()
    assert abs(summary["value"]["estimate"] - truth) < 2 * summary["value"]["se"]
    assert (summary["verdict"], summary["outcome"]["horizon"]) == ("personalize", 2)


def test_a_horizon_beyond_the_follow_up_names_one_that_works():
    frame = censored_trial(400, 0)[0]
    with pytest.raises(itr_dask.InputError, match="beyond the follow-up") as refusal:
        fit(frame, event="event", horizon=1000)
    usable = float(re.search(r"`horizon` is ([\d.]+)", str(refusal.value))[1])
    assert usable == pytest.approx(frame.groupby("arm").y.max().min(), rel=1e-5)
    assert "heavy-censoring" in codes(fit(frame, event="event", horizon=usable).summary_)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"horizon": None}, "`event` and `horizon` go together"),
        ({"event": lambda f: f.event + 1}, {}, "'event' has the value 2"),
        ({"y": lambda f: f.y - 0.5}, {}, "negative value"),
        ({"event": 0}, {}, "No event is seen"),
        ({}, {"features": ["x0", "event"]}, "is the event"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(itr_dask.InputError, match=message):
        fit(censored_trial(200, 0)[0].assign(**change), **SURVIVAL | options)
