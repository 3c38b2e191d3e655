"""A rule recommends only doses that patients like this one received."""

import numpy as np
import pytest

from itr_dask.problems import InputError
from tests.cohorts import codes
from tests.doses.cohorts import best_dose, dosed, fit

NEW = dosed(3000, seed=99)


def more_is_better(frame, dose):
    return dose / 20


def test_a_group_with_a_cap_stays_below_it():
    def assign(frame, random):
        return random.uniform(0, np.where(frame.x3 > 0.7, 40, 100))

    doses = fit(dosed(2000, mean=more_is_better, assign=assign), validate=False).predict(NEW)
    assert doses[NEW.x3 > 0.72].between(25, 41).all()
    assert doses[NEW.x3 < 0.6].min() > 85


@pytest.mark.slow
def test_doses_stay_in_a_window_that_moves_with_several_features():
    def centre(frame):
        return 50 + 12 * (frame.x1 + frame.x2 - frame.x3)

    def assign(frame, random):
        return centre(frame) + random.uniform(-25, 25, len(frame))

    doses = fit(dosed(3000, mean=more_is_better, assign=assign), validate=False).predict(NEW)
    assert (doses - centre(NEW)).max() < 27
    assert (doses - centre(NEW) > 25).mean() < 0.03
    assert (doses - centre(NEW)).median() > 17


@pytest.mark.slow
def test_a_gap_in_the_doses_is_never_recommended():
    def assign(frame, random):
        return random.uniform(0, 35, len(frame)) + 65 * (random.random(len(frame)) < 0.5)

    doses = fit(dosed(assign=assign), validate=False).predict(NEW)
    assert not doses.between(35.01, 64.99).any()
    assert set(doses > 50) == {True, False}


@pytest.mark.parametrize("low", [0, 25], ids=["none", "little"])
@pytest.mark.slow
def test_a_gap_in_one_groups_doses_is_not_recommended_to_it(low):
    def assign(frame, random):
        doses = random.uniform(np.where(frame.x3 > 0.5, 70, 5), 100)
        return np.where(random.random(len(frame)) < 0.4, random.uniform(0, low, len(frame)), doses)

    rule = fit(dosed(2500, assign=assign), validate=False)
    assert not rule.predict(NEW[NEW.x3 > 0.52]).between(low + 1, 69).any()


@pytest.mark.slow
def test_a_few_rows_are_enough_to_show_a_cap():
    frame = dosed(2000, mean=more_is_better, assign=lambda f, random: random.uniform(0, 100, 2000))
    frame["child"] = frame.index.isin(frame.index[frame.mg < 35][:15])
    assert fit(frame, validate=False).predict(NEW.assign(child=True)).max() < 40


def test_fixed_steps_are_recommended_as_they_were_written():
    steps = [0.1, 0.25, 0.5, 0.75, 1.1]
    frame = dosed(assign=lambda frame, random: 100 * random.choice(steps, len(frame)))
    rule = fit(frame.assign(mg=(frame.mg / 100).astype("float32")), validate=False)
    assert set(rule.predict(NEW)) == {0.25, 0.5, 0.75}


@pytest.mark.slow
def test_range_and_step():
    doses = fit(dosed(), dose_range=(40, 62), dose_step=5, validate=False).predict(NEW)
    assert set(doses) == {40, 45, 50, 55, 60}
    assert np.abs(doses - best_dose(NEW).clip(40, 60)).max() < 5


@pytest.mark.slow
def test_a_patient_without_support_in_the_range_gets_no_dose():
    def assign(frame, random):
        return random.uniform(0, np.where(frame.x3 > 0.5, 40, 100))

    rule = fit(dosed(assign=assign), dose_range="60,90")
    assert "has no dose for 2" in codes(rule.summary_)["poor-overlap"]
    with pytest.warns(UserWarning, match="unsupported-rows"):
        doses = rule.predict(NEW)
    assert doses[NEW.x3 > 0.52].isna().all()
    assert doses[NEW.x3 < 0.4].between(60, 90).all()


@pytest.mark.parametrize(
    "assign",
    [
        lambda frame, random: 50 + 15 * (frame.x1 + frame.x2 + frame.x3) + random.normal(0, 3, 800),
        lambda frame, random: 25 * np.digitize(frame.x1 + frame.x2, [0.6, 1]),
    ],
    ids=["a formula", "a protocol"],
)
@pytest.mark.slow
def test_features_that_fix_the_dose_are_grave(assign):
    assert not fit(dosed(800, assign=assign), validate=False).summary_["trusted"]
    summary = fit(dosed(800, assign=assign)).summary_
    assert "all but fix the dose 'mg'" in codes(summary)["no-overlap"]
    assert (summary["trusted"], summary["verdict"]) == (False, "single-arm")


def test_a_false_claim_of_randomization_is_grave():
    assert (
        "x2"
        in codes(fit(dosed(), propensity="randomized", validate=False).summary_)["not-randomized"]
    )


@pytest.mark.slow
def test_a_code_among_the_doses_is_grave_until_it_is_named():
    frame = dosed(600)
    frame.loc[:20, "mg"] = 999
    assert "999" in codes(fit(frame, validate=False).summary_)["wild-dose"]
    summary = fit(frame, validate=False, missing={"mg": "999"}).summary_
    assert (summary["trusted"], summary["rows_dropped"]) == (True, {"missing treatment": 21})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.mg > 50, {}, "only 2 different values"),
        (lambda f: f.mg.astype(str) + " mg", {}, "'mg' must hold numbers"),
        (lambda f: f.mg.where(f.index != 7, np.inf), {}, "has the value inf"),
        (lambda f: f.mg.where(f.index < 60), {}, "at least 100 rows"),
        (lambda f: f.mg * np.nan, {}, "No rows are left"),
        (lambda f: f.mg, {"dose_range": "200,300"}, "no two doses.*`dose_range`"),
        (lambda f: f.mg, {"dose_range": "30,20"}, "the lower first"),
        (lambda f: f.mg, {"dose_step": 500}, "no two doses.*`dose_step`"),
        (lambda f: f.mg, {"dose": False}, "If it is an amount, train with `dose`"),
        (lambda f: f.mg, {"dose": False, "dose_step": 5}, "`dose_step` can be used only with"),
        (lambda f: f.mg, {"propensity": "column:x3"}, "estimate or randomized"),
        (lambda f: f.mg, {"categorical": "MG"}, "with `dose` it is an amount"),
        (lambda f: f.mg, {"tune": False}, "tune=False cannot be used with doses"),
        (lambda f: f.mg, {"method": "direct-2"}, "`method` cannot be used with doses"),
        (lambda f: f.mg, {"cost": {"a": 1}, "trim": True}, "`cost` and `trim` cannot"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        fit(dosed(300).assign(mg=change), **options)
