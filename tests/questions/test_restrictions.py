"""Who the rule is for, and who may not get what."""

import json
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import itr_dask
from itr_dask.evaluation.value import assess_value
from itr_dask.mlflow_model import _Model
from itr_dask.model import folder
from itr_dask.policy import ArmAdvice
from tests.cohorts import BOOSTING, codes, grave, trial
from tests.doses import cohorts as doses
from tests.evaluation.test_value import Study
from tests.questions.cohorts import FLAGS, clinic, train

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KIDNEYS = {"B": "egfr < 30"}
BANS = {"B": ["egfr < 30", "liver == 'poor'"], "C": "pregnant and age > 30"}


def three_arms(rows=900):
    """C is best for all, and then B."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=rows), "age": random.integers(10, 80, rows)})
    arm = random.integers(3, size=rows)
    return frame.assign(
        egfr=random.uniform(10, 100, rows),
        liver=random.choice(["good", "poor"], rows, p=[0.8, 0.2]),
        pregnant=random.random(rows) < 0.3,
        arm=np.array(list("ABC"))[arm],
        y=arm * (2 + 0.3 * frame.x) + random.normal(size=rows),
    )


@cache
def banning(method, bans_reference, hidden):
    options = {
        "forbid": BANS | ({"A": "age > 70"} if bans_reference else {}),
        "eligible": "age >= 18",
    }
    options |= {"features": "x"} if hidden else {}
    return train(three_arms(), method=method, tune=False, propensity="randomized", **options)


def or_gap(*values):
    return st.sampled_from([*values, None])


PATIENTS = st.lists(
    st.fixed_dictionaries(
        {
            "x": or_gap(-2.0, 0.0, 2.0),
            "age": or_gap(17, 18, 30, 31, 71),
            "egfr": or_gap(29.99, 30, 80.5),
            "liver": or_gap("good", "poor", " Poor", "POOR ", "new", ""),
            "pregnant": or_gap(True, False),
        }
    ),
    min_size=1,
    max_size=12,
)


def may_get(patient, bans_reference):
    """Worked out apart from the package."""
    age, egfr, liver = patient["age"], patient["egfr"], (patient["liver"] or "").strip().lower()
    if age is None or age < 18:
        return set()
    allowed = {
        "A": not (bans_reference and age > 70),
        "C": patient["pregnant"] is False or age <= 30,
    }
    allowed["B"] = egfr is not None and egfr >= 30 and liver not in ("", "poor")
    return {arm for arm, may in allowed.items() if may}


@settings(max_examples=120, deadline=None)
@given(
    PATIENTS,
    st.sampled_from(
        [("q-learning", False, True), ("q-learning", True, False), ("direct-2", False, False)]
    ),
    st.sampled_from(["plain", "cautious", "budget", "details", "mlflow", "dask"]),
    st.sampled_from(["objects", "inferred", "text"]),
)
def test_no_path_recommends_a_forbidden_arm(patients, kind, path, storage):
    rule, frame = banning(*kind), pd.DataFrame(patients, dtype=object)
    frame = frame.convert_dtypes() if storage == "inferred" else frame
    frame = frame.astype("str") if storage == "text" else frame
    budget = 0.5 if kind[:2] == ("q-learning", False) else None
    paths = {
        "plain": lambda: rule.predict(frame),
        "cautious": lambda: rule.predict(frame, cautious=True, budget=budget),
        "budget": lambda: rule.predict(frame, budget=budget),
        "details": lambda: rule.details(frame).recommended,
        "mlflow": lambda: _Model(rule).predict(frame).recommended,
        "dask": lambda: rule.predict(dd.from_pandas(frame, 2), budget=budget).compute(
            scheduler="sync"
        ),
    }
    for patient, arm in zip(patients, paths[path](), strict=True):
        allowed = may_get(patient, bans_reference=kind[1])
        assert arm in allowed if pd.notna(arm) else not allowed or path == "cautious"
        if path == "plain" and allowed and patient["x"] is not None and kind[0] == "q-learning":
            assert arm == max(allowed)


def test_the_estimates_for_an_arm_are_for_giving_it_where_it_is_allowed():
    study = Study()
    may = (study.frame.x3 > -0.4).to_numpy()

    def banned(block):
        allowed = np.column_stack([np.ones(len(block), bool), may[block.row]])
        return block.with_stage(allowed=allowed).having(advice=ArmAdvice.by(block.cate, allowed))

    cohort = study.cohort.map(banned).with_info(group_costs=(0.0, 0.1))
    found, (plain, treated) = assess_value(cohort, cohort), study.aipw
    rival, own = np.where(may, treated, plain), np.where(may & (study.rule == 1), treated, plain)
    assert vars(found.arm_values["1"]) == study.interval(rival)
    assert vars(found.value) == study.interval(own)
    assert vars(found.gain_over["1"]) == study.interval(
        own - rival + 0.1 * (may & (study.rule == 0))
    )
    assert vars(found.best_action_gain_over["0"]) == study.interval(rival - plain - 0.1 * may)


@pytest.mark.slow
def test_no_overlap_offers_the_ban_and_taking_it_mends_the_run():
    frame = clinic(3000)
    assert "--forbid 'B=egfr < 30'" in grave(train(frame).summary_)["no-overlap"]["message"]
    rule = train(frame, forbid=KIDNEYS, method="auto", subgroups="egfr")
    summary, details = rule.summary_, rule.details(frame)
    assert (summary["rows"], summary["verdict"]) == (3000, "personalize")
    assert list(codes(summary)) == ["ban-in-subgroups"]
    assert summary["effects"]["B"]["low"] < 0.25 * 7 / 9 < summary["effects"]["B"]["high"]
    assert set(details.recommended[frame.egfr < 30]) == {"A"}
    assert details.supported[frame.egfr < 30].mean() > 0.95
    assert summary["shares"]["B"] == pytest.approx((details.recommended == "B").mean())
    assert summary["budget_curve"][-1]["treated"] < 0.55


@pytest.mark.slow
def test_a_ban_is_offered_for_levels_and_around_gaps():
    frame = clinic(3000).assign(egfr=lambda f: f.egfr.mask((f.index % 10 == 0) & (f.egfr > 40)))
    message = grave(train(frame, validate=False).summary_)["no-overlap"]["message"]
    assert "'B=egfr < 30 and egfr is not missing'" in message
    frame = clinic(3000).assign(
        egfr=lambda f: pd.cut(f.egfr, [0, 29.99, 60, 101], labels=list("xyz"))
    )
    assert "egfr in (" in grave(train(frame, validate=False).summary_)["no-overlap"]["message"]


def test_what_forbids_an_arm_is_adjusted_for_though_the_rule_may_not_use_it():
    frame = clinic(3000).assign(y=lambda f: f.y - 3 * (f.egfr < 30))
    summary = train(frame, features="x,frail", forbid=KIDNEYS).summary_
    assert (summary["adjust"], summary["trusted"]) == (["egfr"], True)
    assert summary["effects"]["B"]["low"] < 0.25 * 7 / 9 < summary["effects"]["B"]["high"]


@pytest.mark.parametrize("propensity", ["randomized", "1=column:p", "column:own"])
def test_a_trial_that_randomized_only_those_who_may_get_the_arm(propensity):
    frame = trial(2000).assign(p=lambda f: 0.5 * (f.x3 > -0.3))
    frame["arm"] *= frame.p > 0
    frame["y"] = 3 * (frame.p > 0) + frame.arm + np.random.default_rng(1).normal(size=2000)
    frame["own"] = np.where(frame.arm, frame.p, 1 - frame.p)
    summary = train(
        frame, features="x1,x2", forbid={1: "x3 <= -0.3"}, propensity=propensity
    ).summary_
    assert (summary["trusted"], summary["best_arm"]) == (True, "1")
    assert summary["effects"]["1"]["low"] < 0.65 < summary["effects"]["1"]["high"]


@pytest.mark.parametrize("method", ["auto", *BOOSTING])
@pytest.mark.slow
def test_those_who_never_get_one_arm_still_teach_the_choice_among_the_others(method):
    frame = three_arms(2400).query("not (arm == 'C' and age > 50)")
    frame["y"] += 6 * (frame.arm == "B") * (frame.age > 50) * (frame.x < 0) * -1
    rule = train(
        frame, features="x,age", forbid={"C": "age > 50"}, method=method, tune=False, validate=False
    )
    old = frame[frame.age > 52]
    assert np.mean(rule.predict(old) == np.where(old.x < 0, "A", "B")) > 0.9


@pytest.mark.slow
def test_the_command_remembers_who_is_eligible(itr, tmp_path):
    frame = clinic().drop(columns=["harm", "control"]).assign(nodes=lambda f: f.index % 3)
    frame.to_parquet(tmp_path / "d.parquet")
    asked = ["--eligible", "nodes > 0", "--forbid", "b=egfr < 30", "--forbid", "B=risk > 2"]
    call = [tmp_path / "d.parquet", *FLAGS, "--method", "q-learning", "--exclude", "nodes", *asked]
    summary = itr("train", *call, "--out", tmp_path / "m", "--json").json
    assert (summary["rows"], summary["rows_dropped"]) == (1000, {"not being eligible": 500})
    assert summary["forbid"] == {"B": "(egfr < 30) or (risk > 2)"}
    new = frame.assign(
        NODES=frame.pop("nodes").mask(frame.index == 1), egfr=frame.egfr.mask(frame.index == 2)
    )
    new.to_csv(tmp_path / "new.csv", index=False)
    scored = itr(
        "score",
        tmp_path / "m",
        tmp_path / "new.csv",
        "--out",
        tmp_path / "s",
        "--budget",
        0.2,
        "--json",
    )
    found = pd.read_parquet(tmp_path / "s")
    assert (found.recommended.notna() == found.score_B.notna()).all()
    assert (found.recommended.notna() == (new.NODES > 0)).all()
    assert (found.recommended == "B").sum() == int(0.2 * 999)
    assert "For 2 of 1,500 rows" in codes(scored.json)["undecided-rows"]
    later = itr(
        "evaluate", tmp_path / "m", tmp_path / "new.csv", "--forbid", "B=x > 1", "--json"
    ).json
    assert later["rows"] == 999
    assert later["shares"]["B"] < summary["shares"]["B"] - 0.08
    new.drop(columns="NODES").to_csv(tmp_path / "new.csv", index=False)
    assert (
        "'nodes'"
        in itr("score", tmp_path / "m", tmp_path / "new.csv", "--out", tmp_path / "t").refusal
    )


def test_an_older_release_refuses_the_model(tmp_path, monkeypatch):
    banning("q-learning", False, True).save(tmp_path / "m")
    monkeypatch.setattr(folder, "FORMAT_VERSION", 3)
    with pytest.raises(itr_dask.InputError, match="newer than this"):
        itr_dask.load(tmp_path / "m")


def test_a_ban_cannot_be_edited_away(tmp_path):
    banning("q-learning", False, True).save(tmp_path / "m")
    manifest = json.loads((tmp_path / "m" / "manifest.json").read_text())
    del manifest["schema"]["restrictions"]
    (tmp_path / "m" / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(itr_dask.InputError, match="damaged"):
        itr_dask.load(tmp_path / "m")


def test_a_feed_that_could_lift_a_ban_is_refused_or_named():
    rule, frame = banning("q-learning", False, True), three_arms(50)
    with pytest.raises(
        itr_dask.InputError, match="'liver' is compared with 'poor', but it holds numbers"
    ):
        rule.predict(frame.assign(liver=2))
    with pytest.warns(
        UserWarning, match="unmatched-condition.*'liver' has a value that training never"
    ):
        rule.predict(frame.assign(liver="bad"))
    for recoded in (frame.assign(liver="bad"), frame.assign(pregnant=2)):
        assert rule.predict(recoded, cautious=True).isna().all()
    summary = train(three_arms(), forbid={"B": "liver == 'por'"}, validate=False).summary_
    assert "'por'" in codes(summary)["unmatched-condition"]


def test_codes_for_missing_and_dates_as_text_count_in_a_condition():
    frame = clinic(400).assign(day=pd.date_range("2020-01-01", periods=400).strftime("%d/%m/%Y"))
    options = {"missing": {"egfr": [999]}, "exclude": "day", "validate": False}
    rule = train(frame, forbid=KIDNEYS, eligible="day >= 2020-02-01", **options)
    new = frame.iloc[[5, 40, 40]].assign(x=3.0, frail=0.0, egfr=[80, 80, 999])
    assert rule.predict(new).fillna("none").tolist() == ["none", "B", "A"]


def test_a_dose_for_the_eligible():
    frame = doses.dosed(800)
    rule = itr_dask.train(frame, **doses.ROLES, eligible="x3 > -0.5", validate=False)
    assert (rule.predict(frame).isna() == (frame.x3 <= -0.5)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forbid": {"D": "egfr < 30"}}, "`forbid` names 'D', which is not an arm"),
        ({"forbid": "egfr < 30"}, "not of the form"),
        ({"forbid": {"B": "egfr <"}}, "`forbid` cannot be read"),
        ({"forbid": {"B": "egfx < 30"}}, "`forbid`: The data has no column 'egfx'"),
        ({"forbid": {"B": "y < 0"}}, "is the outcome, but `forbid` needs"),
        ({"forbid": {"B": "egfr > 0"}}, "leaves only 0 rows"),
        ({"eligible": "arm == 'A'"}, "is the treatment, but `eligible` needs"),
        ({"eligible": "egfr == 'low'"}, "it holds numbers"),
        ({"eligible": "egfr > 500"}, "for not being eligible"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(itr_dask.InputError, match=message):
        train(clinic(300), **options)


def test_a_budget_needs_a_reference_that_all_may_get():
    rule = banning("q-learning", True, False)
    assert rule.summary_["budget_curve"] is None
    with pytest.raises(itr_dask.InputError, match="reference arm 'A'"):
        rule.predict(three_arms(9), budget=0.5)
    with pytest.raises(itr_dask.InputError, match="`limit` counts from the reference arm 'A'"):
        train(clinic(300), forbid={"A": "x > 2"}, limit={"harm": 0.1})


def leaves(node):
    return [node] if "arm" in node else leaves(node["yes"]) + leaves(node["no"])


def test_the_simple_rule_names_the_arm_that_is_given():
    """A is best for all, and C is next. Those who may not get A get B in its place."""
    frame = three_arms(1500).assign(
        y=lambda f: f.y + 9 * (f.arm == "A") + 3 * (f.arm == "B") * (f.x > 0)
    )
    summary = train(frame, forbid={"A": "egfr < 50"}, propensity="randomized").summary_
    found = leaves(summary["simple_rule"]["tree"])
    assert {"B", "C"} <= {leaf["arm"] for leaf in found}
    assert sum(leaf["share"] for leaf in found if leaf["arm"] == "A") == pytest.approx(
        5 / 9, abs=0.05
    )
    assert "the first of A, B and C that they may" in summary["question"]
    tree = train(clinic(), forbid=KIDNEYS, features="x,frail").summary_["simple_rule"]["tree"]
    assert {str(leaf.get("instead")) for leaf in leaves(tree) if leaf["arm"] == "B"} == {"['A']"}


def test_the_overlap_keeps_those_who_have_a_choice_among_the_other_arms():
    frame = three_arms(2400).query("not (arm == 'C' and age > 45)")
    frame["y"] += 4 * (frame.arm == "B") * (frame.age > 45)
    effects = [
        train(frame, forbid={"C": "age > 45"}, propensity="randomized", estimand=each).summary_[
            "effects"
        ]["B"]
        for each in ("all", "overlap")
    ]
    assert effects[1]["estimate"] == pytest.approx(effects[0]["estimate"], abs=effects[0]["se"])
