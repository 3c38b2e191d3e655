"""Each declared design against its textbook estimate, for the arms and for a rule."""

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.report.page import render_page
from tests.cohorts import codes, fit, summary_of, trial, write_parts
from tests.designs import studies
from tests.designs.studies import TIMED, as_dates, restricted_mean
from tests.real_data import real_file
from tests.registry.test_registry import retrain

slow = pytest.mark.slow


def by_strata(rows, frame):
    return rows.groupby("site").y.mean() @ frame.site.value_counts(normalize=True)


def at_landmark(frame):
    return frame.assign(arm=frame.arm * (frame.op <= 3))[frame.y > 3]


def by_prevalence(rows, frame):
    return np.average(
        rows.y, weights=np.where(rows.y, 0.03 / frame.y.mean(), 0.97 / (1 - frame.y.mean()))
    )


# The study, its options, and the mean outcome of those of its rows that followed some rule.
DESIGNS = {
    "strata": (studies.stratified, {"strata": "site"}, by_strata),
    "entry": (
        studies.entering_late,
        TIMED | {"entry": "joined"},
        lambda rows, _: restricted_mean(rows, 10, rows.joined),
    ),
    "landmark": (
        studies.waiting,
        TIMED | {"landmark": 3, "treated_at": "op"},
        lambda rows, _: restricted_mean(rows, 10),
    ),
    "exposure": (
        studies.counted,
        {"exposure": "years"},
        lambda rows, _: rows.y.sum() / rows.years.sum(),
    ),
    "prevalence": (studies.cases_and_controls, {"prevalence": 0.03}, by_prevalence),
}


def is_near(found, plain):
    return abs(found["estimate"] - plain) < 0.3 * found["se"]


@pytest.mark.parametrize(
    "name",
    [
        "strata",
        "exposure",
        *(pytest.param(n, marks=slow) for n in ("entry", "landmark", "prevalence")),
    ],
)
def test_the_arms_match_the_textbook(name):
    draw, options, mean = DESIGNS[name]
    summary = summary_of(frame := draw(), **options)
    frame = at_landmark(frame) if name == "landmark" else frame
    plain = [mean(frame[frame.arm == arm], frame) for arm in (0, 1)]
    assert all(map(is_near, summary["arm_values"].values(), plain))
    assert is_near(summary["effects"]["1"], plain[1] - plain[0])
    assert summary["trusted"]


@slow
@pytest.mark.parametrize("name", DESIGNS)
def test_a_stored_rule_is_evaluated_under_its_design(name, tmp_path):
    draw, options, mean = DESIGNS[name]
    # Where x has the sign of the arm, the outcome is high. So the rule gives arm 1 where x > 0.
    old = draw(seed=1)
    high = 2 * (old.y > old.y.mean()) - 1
    old["x"] += 0.7 * high * (2 * old.arm - 1)
    fit(old, method="q-learning", **options).save(tmp_path / "m")
    rule, new = itr_dask.load(tmp_path / "m"), draw(60_000 if name == "prevalence" else 4_000)
    summary = itr_dask.evaluate(rule, new, propensity="randomized")
    new = at_landmark(new) if name == "landmark" else new
    advice = rule.predict(new)
    assert 0.1 < advice.mean() < 0.9
    parts = [(np.mean(advice == a), new[(advice == a) & (new.arm == a)]) for a in (0, 1)]
    plain = sum(share * mean(rows, new) for share, rows in parts)
    assert abs(summary["value"]["estimate"] - plain) < 0.5 * summary["value"]["se"]


@slow
def test_the_error_within_strata_is_that_of_neyman():
    frame = studies.stratified(3000)
    cells = frame.groupby(["site", "arm"]).y
    shares = frame.site.value_counts(normalize=True)
    plain = np.sqrt((cells.var() / cells.size()).groupby("site").sum() @ shares**2)
    assert summary_of(frame, strata="site")["effects"]["1"]["se"] == pytest.approx(plain, rel=0.05)


@slow
def test_a_stratum_that_lacks_an_arm_is_dropped_and_said_to_be():
    frame = studies.stratified()
    frame.loc[frame.site == 0, "arm"] = 1
    summary = summary_of(frame, strata="site")
    assert summary["rows"] == (frame.site > 0).sum()
    assert "lacks an arm" in codes(summary)["trimmed"]


@slow
def test_strata_do_not_confound_a_method_that_uses_no_propensities():
    frame = studies.stratified(4000)
    scores = fit(frame, method="q-learning", strata="site").decision_function(frame)
    assert scores.to_numpy().mean() == pytest.approx(0.4, abs=0.12)


@slow
def test_a_known_prevalence_takes_its_share_out_of_the_error():
    frame = studies.cases_and_controls()
    # The risk under arm 1 is 0.03·p / (0.03·p + 0.97·q), for its shares of cases and of controls.
    groups = frame.groupby("y").arm
    (q, p), variances = groups.mean(), groups.var() / groups.size()
    slopes = 0.03 * 0.97 * np.array([p, q]) / (0.03 * p + 0.97 * q) ** 2
    found = summary_of(frame, prevalence=0.03)["arm_values"]["1"]
    assert found["se"] == pytest.approx(np.sqrt(slopes**2 @ variances), rel=0.06)


@slow
def test_late_entry_speaks_for_those_who_never_entered_too():
    random, d = studies.start(6000)
    scale = np.exp(1.5 + np.sign(d.x))
    life, entry = random.exponential(scale), random.uniform(-1, 4, len(d)).clip(0)
    seen = d.assign(joined=entry, y=np.minimum(life, 12), dead=(life < 12) * 1)[life > entry]
    value = summary_of(seen, **TIMED, entry="joined")["arm_values"]["0"]
    means = scale * (1 - np.exp(-10 / scale))
    assert abs(value["estimate"] - means.mean()) < 2.5 * value["se"]
    assert means[seen.index].mean() > value["estimate"] + 4 * value["se"]


@slow
def test_the_eligible_have_a_prevalence_of_their_own():
    random, d = studies.start(60_000)
    d["y"] = studies.draw(random, np.where(d.x > 1, 0.1, 0.01))
    sample = d[(d.y == 1) | (random.random(len(d)) < 0.05)]
    found = summary_of(sample, prevalence=d.y.mean(), eligible="x > 1")["arm_values"]["0"]
    assert abs(found["estimate"] - 0.1) < 2.5 * found["se"] < 0.03


@slow
@pytest.mark.parametrize("options", [{"strata": "old"}, {"propensity": "estimate"}])
def test_the_offer_that_encourages_is_found_despite_confounding(options):
    """The old are seldom offered the arm, and mostly take it anyway."""
    random, d = studies.start(3000)
    old = (d.x > 0) * 1
    offer = studies.draw(random, 0.85 - 0.7 * old)
    taken = studies.draw(random, 0.05 + 0.65 * old + 0.25 * offer)
    frame = d.assign(old=old, offer=offer, arm=taken, y=taken + random.normal(size=len(d)))
    summary = summary_of(frame, instrument="offer", **options)
    assert summary["compliance"]["estimate"] == pytest.approx(0.25, abs=0.05)


def wald(frame, values):
    by_offer = frame.assign(v=values).groupby("assigned")[["v", "arm"]].mean().diff().iloc[1]
    return by_offer.v / by_offer.arm


def test_an_instrument_gives_the_wald_estimate_and_the_means_of_compliers():
    frame = studies.encouraged()
    summary = summary_of(frame, instrument="assigned")
    offer, uptake = frame.groupby("assigned")[["y", "arm"]].mean().diff().iloc[1]
    assert is_near(summary["offer_effects"]["1"], offer)
    assert is_near(summary["compliance"], uptake)
    assert is_near(summary["effects"]["1"], offer / uptake)
    assert is_near(summary["arm_values"]["1"], wald(frame, frame.y * frame.arm))
    assert is_near(summary["arm_values"]["0"], wald(frame, frame.y * (frame.arm - 1)))
    assert summary["trusted"]
    assert "compliers" in summary["question"]


@slow
def test_its_interval_is_that_of_anderson_and_rubin():
    frame = studies.encouraged(sway=0.55)[["assigned", "arm", "y"]]
    found = summary_of(frame, instrument="assigned")["effects"]["1"]
    for end in (found["low"], found["high"]):
        left = (frame.y - end * frame.arm).groupby(frame.assigned)
        z = left.mean().diff()[1] / np.sqrt((left.var() / left.size()).sum())
        assert abs(z) == pytest.approx(1.96, abs=0.03)
    assert found["high"] - found["low"] > 1.1 * 2 * 1.96 * found["se"]


@slow
@pytest.mark.parametrize("method", ["auto", "indirect", "direct-1", "direct-2"])
def test_each_method_learns_the_rule_of_the_compliers(method):
    """As treated, the arm seems to gain 0.8 more than it does, which is more than its cost."""
    frame, new = studies.encouraged(3000, modifier=1.5), studies.encouraged(6000, 1, modifier=1.5)
    options = {"instrument": "assigned", "cost": {1: 0.5}, "validate": True, "outer_folds": 2}
    rule = fit(frame, method=method, **options)
    advice = rule.predict(new)
    assert np.mean(advice == (new.x > 0)) > 0.85
    assert rule.summary_["verdict"] == "personalize"
    assert rule.summary_["gain"]["estimate"] == pytest.approx(0.6, abs=0.2)
    plain = wald(new, new.y * (new.arm - 1 + advice))
    assert is_near(itr_dask.evaluate(rule, new, propensity="randomized")["value"], plain)


@slow
def test_an_offer_may_depend_on_the_features_and_have_labels_of_its_own():
    random, d = studies.start(4000)
    keen, near = random.normal(size=len(d)), studies.draw(random, 1 / (1 + np.exp(-d.x)))
    taken = (keen + 1.5 * near > 0.7) * 1
    y = 2 * d.x + keen + taken + 0.5 * random.normal(size=len(d))
    frame = d.assign(
        arm=np.where(taken, "stent", "drug"), y=y, lives=np.where(near, "close", "far")
    )
    summary = summary_of(frame, instrument="lives", propensity="estimate")
    assert (
        abs(summary["effects"]["stent"]["estimate"] - 1)
        < 2.5 * summary["effects"]["stent"]["se"]
        < 0.25
    )
    assert list(summary["offer_effects"]) == ["close"]


@slow
def test_those_who_decline_may_be_the_ones_without_an_outcome():
    frame = studies.encouraged(6000)
    lost = (frame.assigned > frame.arm) & (np.arange(len(frame)) % 3 > 0)
    found = summary_of(frame.assign(y=frame.y.mask(lost)), instrument="assigned")["effects"]["1"]
    assert abs(found["estimate"] - wald(frame, frame.y)) < found["se"]


@slow
def test_a_further_outcome_is_that_of_the_compliers_too():
    frame = studies.encouraged()
    summary = summary_of(frame.assign(harm=3 - 2 * frame.y), instrument="assigned", also="harm")
    harm, own = summary["also"]["harm"]["arm_values"]["1"], summary["arm_values"]["1"]
    assert is_near(harm, 3 - 2 * own["estimate"])


@slow
def test_the_public_studies_of_instruments():
    roles = {"treatment": "received", "outcome": "survived", "instrument": "assigned"}
    rule = fit(real_file("vitamin_a.csv"), **roles, method="auto", validate=True)
    found = rule.summary_
    assert found["offer_effects"]["1"]["estimate"] == pytest.approx(0.00258, abs=1e-5)
    assert (found["effects"]["1"]["estimate"], found["effects"]["1"]["se"]) == pytest.approx(
        (0.00323, 0.00116), abs=1e-5
    )
    assert rule.predict(pd.DataFrame({"child": [1, 2]})).tolist() == [1, 1]
    roles = {"treatment": "p401", "outcome": "net_tfa", "instrument": "e401"}
    found = summary_of(real_file("pension_401k.csv"), **roles, propensity="estimate")
    assert 11_000 < found["effects"]["1"]["estimate"] < 13_500
    assert found["trusted"]


@slow
def test_dates_give_what_their_days_do(tmp_path):
    frame = studies.waiting().assign(
        y=lambda d: np.ceil(30 * d.y), op=lambda d: np.floor(30 * d.op)
    )
    options = {"event": "dead", "horizon": 300, "landmark": 90, "treated_at": "op"}
    plain, first = summary_of(frame, **options)["effects"], np.arange(len(frame)) % 400
    dated = frame.assign(
        listed=as_dates(first), y=as_dates(first + frame.y), op=as_dates(first + frame.op)
    )
    dated.to_csv(tmp_path / "dated.csv", index=False)
    for clock in ("origin", "entry"):
        found = summary_of(tmp_path / "dated.csv", **options, **{clock: "listed"})
        assert found["effects"] == plain
        assert "days from listed" in found["question"]
    calendar = frame.assign(y=as_dates(frame.y), op=as_dates(frame.op))
    found = summary_of(calendar, **options | {"horizon": "2020-10-27", "landmark": "2020-03-31"})
    assert is_near(found["effects"]["1"], plain["1"]["estimate"])
    assert found["outcome"]["horizon"] == 210


def study_named(name):
    draw, options, _ = DESIGNS.get(name, (studies.encouraged, {"instrument": "assigned"}, None))
    return draw(), options


@slow
@pytest.mark.parametrize("name", ["entry", "instrument", "strata"])
def test_the_workers_give_what_one_process_does(name, itr, tmp_path, request):
    frame, options = study_named(name)
    alone = summary_of(frame, **options)["effects"]["1"]
    request.getfixturevalue("too_large_for_a_task")
    data = write_parts(frame, tmp_path / "d", [300, 0, len(frame) - 300])
    flags = [each for key, value in options.items() for each in (f"--{key}", value)]
    flags += ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized", "--json"]
    flags += ["--method", "direct-1", "--no-tune", "--param", "n_estimators=5", "--outer-folds", 2]
    found = itr("train", data, *flags, "--out", tmp_path / "m").json
    assert is_near(found["effects"]["1"], alone["estimate"])


@slow
@pytest.mark.parametrize("name", [*DESIGNS, "instrument"])
def test_a_retrain_that_forgets_the_design_is_not_promoted(name, tmp_path):
    frame, options = study_named(name)
    assert retrain(frame, tmp_path, **options)["promoted"]
    assert retrain(frame, tmp_path, **options)["unchanged"]
    forgetful = retrain(frame, tmp_path, **(TIMED if "event" in options else {}))
    assert not forgetful["promoted"]
    assert "differs from the current version" in forgetful["reason"]
    assert "The question" in render_page(itr_dask.load(tmp_path)._fitted.record, None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strata": "x2", "propensity": "estimate"}, "is for a trial"),
        ({"entry": "x2"}, "is for a censored time"),
        ({"treated_at": "x2", "event": "x3", "horizon": 1}, "needs `landmark`"),
        ({"landmark": 2, "event": "x3", "horizon": 1}, "must lie after"),
        ({"landmark": "2020-01-01", "event": "x3", "horizon": 1}, "both be numbers"),
        ({"exposure": "x2"}, "must be an amount of time"),
        ({"exposure": "x2", "instrument": "x3"}, "cannot be used with `instrument`"),
        ({"prevalence": 0.1}, "is for a yes/no outcome"),
        ({"instrument": "x2"}, "needs two values in 'x2'"),
        ({"instrument": "x2", "estimand": "treated"}, "always the compliers"),
        ({"instrument": "x2", "features": "x1,x2"}, "is the instrument"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(options, cause):
    with pytest.raises(itr_dask.InputError, match=cause):
        fit(trial(60), **options)


def test_times_that_contradict_the_design_are_refused():
    late, waiting = studies.entering_late(200), studies.waiting(200)
    with pytest.raises(itr_dask.InputError, match="from the same moment"):
        fit(late.assign(y=late.y - late.joined), **TIMED, entry="joined")
    named = waiting.assign(arm=np.where(waiting.arm, "graft", "waiting"))
    with pytest.raises(itr_dask.InputError, match="never in 'waiting'"):
        fit(named, **TIMED, landmark=3, treated_at="op")
    with pytest.raises(itr_dask.InputError, match="blank in rows of arm '1'"):
        fit(waiting.assign(op=waiting.op.mask(waiting.x > 1)), **TIMED, landmark=3, treated_at="op")
    with pytest.raises(itr_dask.InputError, match="Give `origin`"):
        fit(late.assign(joined=as_dates(late.joined)), **TIMED, entry="joined")
