"""Times to event as they are really coded."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from tests.cohorts import fit, grave, summary_of, trial
from tests.real_data import real_file

pytestmark = pytest.mark.slow

HORIZON = {"horizon": 3}


def follow_up(rows=2000, deaths=(30, 4)):
    """Arm 1 delays relapse (status 1). By default it also causes deaths (status 2)."""
    frame, random = trial(rows), np.random.default_rng(1)
    scales = np.array([[9, 3, deaths[0]], [9, 4, deaths[1]]])[frame.arm]
    times = random.exponential(scales)
    return frame.assign(y=times.min(axis=1), status=times.argmin(axis=1))


def time_not_lost(rows, causes, horizon):
    """The horizon less the area under Aalen and Johansen's cumulative incidence."""
    rows, free, lost = rows.sort_values("y"), 1.0, 0.0
    for passed, (time, status) in enumerate(zip(rows.y, rows.status, strict=True)):
        if time < horizon and status:
            lost += free / (len(rows) - passed) * (horizon - time) * (status in causes)
            free *= 1 - 1 / (len(rows) - passed)
    return horizon - lost


@pytest.mark.parametrize(
    ("options", "causes"), [({"event_codes": "1,2"}, (1, 2)), ({"competing": 2}, (1,))]
)
@pytest.mark.parametrize("censored", [True, False])
def test_composite_and_competing_events_match_a_plain_calculation(options, causes, censored):
    frame = follow_up() if censored else follow_up().query("status > 0")
    summary = summary_of(frame, event="status", **HORIZON, **options)
    for arm, rows in frame.groupby("arm"):
        plain = time_not_lost(rows, causes, 3)
        assert summary["arm_values"][str(arm)]["estimate"] == pytest.approx(plain, abs=0.01)
    assert ("competing-event" in grave(summary)) == ("competing" in options)


def test_a_competing_event_that_no_arm_causes_is_trusted_and_remembered():
    frame = follow_up(deaths=(10, 10)).replace(
        {"status": {0: "censored", 1: "Relapse", 2: "Death"}}
    )
    options = {"event": "status", "event_codes": "relapse", "competing": "death", **HORIZON}
    rule = fit(frame, method="q-learning", validate=True, **options)
    assert rule.summary_["trusted"]
    again = itr_dask.evaluate(rule, frame, propensity="randomized")
    assert again["arm_values"] == rule.summary_["arm_values"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "status"}, "`event_codes` 1,2 .* `competing` 2"),
        ({"event": "status", "competing": 1}, "both the event and a competing one"),
        ({"event": "status", "censored": "x3"}, "only one of them"),
        ({"censored": "status", "competing": 2}, "name values of `event`"),
        ({"censored": "x3"}, "must be 0 where the event was seen"),
        ({"censored": "status", "missing_outcome": "zero"}, "cannot mean zero"),
    ],
)
def test_a_coding_that_is_unclear_is_refused(options, message):
    with pytest.raises(itr_dask.InputError, match=message):
        summary_of(follow_up(300), **HORIZON, **options)


def test_a_censoring_flag():
    frame = follow_up()
    status = frame.pop("status")
    right = summary_of(frame.assign(seen=status == 1), event="seen", **HORIZON)
    frame["OS_CNSR"] = status.map({0: 1, 1: 0, 2: 2})
    assert summary_of(frame, censored="OS_CNSR", **HORIZON)["effects"] == right["effects"]
    wrong = summary_of(frame.assign(OS_CNSR=status != 1), event="OS_CNSR", **HORIZON)
    assert "--censored OS_CNSR" in grave(wrong)["reversed-event-flag"]["message"]


def test_a_reversed_flag_shows_where_the_study_ended():
    frame = follow_up().assign(
        status=lambda f: (f.status == 0) | (f.y > 4), y=lambda f: f.y.clip(upper=4)
    )
    assert "reversed-event-flag" in grave(summary_of(frame, event="status", **HORIZON))


@pytest.mark.parametrize("role", [{"id": "pid"}, {"cluster": "pid"}, {}])
def test_start_stop_rows(role):
    frame = follow_up(500).assign(pid=range(500))
    spells = pd.concat(
        frame.assign(y=frame.y.clip(upper=stop), status=(frame.status > 0) & (frame.y <= stop))[
            frame.y > start
        ]
        for start, stop in [(0, 1), (1, 2), (2, 99)]
    )
    found = grave(summary_of(spells, event="status", **HORIZON, **role))
    assert found["start-stop-rows"]["columns"] == ["pid"]


def test_two_eyes_of_one_patient_are_not_start_stop_rows():
    frame = follow_up().assign(pid=np.arange(2000) // 2, y=lambda f: f.y.mask(f.x3 * 999 % 1 < 0.1))
    assert summary_of(frame, event="status", event_codes="1,2", cluster="pid", **HORIZON)["trusted"]


def test_the_cdisc_pilot():
    roles = {"treatment": "TRTP", "outcome": "AVAL", "censored": "CNSR", "features": "AGE,SEX,RACE"}
    summary = summary_of(real_file("adtte.xpt"), **roles, horizon=180)
    values = [each["estimate"] for each in summary["arm_values"].values()]
    assert values == pytest.approx([131.7, 47.8, 58.5], abs=1.5)
    assert summary["trusted"]


def test_the_composite_outcome_of_the_pbc_trial():
    roles = {"treatment": "trt", "outcome": "time", "event": "status", "id": "id"}
    summary = summary_of(real_file("pbc.csv"), **roles, event_codes="1,2", horizon=1825)
    values = [each["estimate"] for each in summary["arm_values"].values()]
    assert values == pytest.approx([1535.1, 1503.2], abs=15)
    assert summary["trusted"]


@pytest.mark.parametrize(
    ("name", "trusted"),
    [
        ("eventFree", False),
        ("still_alive", False),
        ("is_cens", False),
        ("death_censored_graft_failure", True),
        ("cens", True),
    ],
)
def test_the_name_of_the_flag(name, trusted):
    frame = follow_up(600).assign(status=lambda f: f.status == 1).rename(columns={"status": name})
    assert summary_of(frame, event=name, validate=False, **HORIZON)["trusted"] == trusted


def test_a_code_in_place_of_a_time():
    frame = follow_up(600).assign(y=lambda f: f.y.mask(f.index < 40, 9999))
    assert "wild-outcome" in grave(summary_of(frame, event="status", event_codes="1,2", **HORIZON))
