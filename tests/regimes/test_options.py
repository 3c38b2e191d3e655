"""How the other options go with --then."""

import dataclasses

import pytest

import itr_dask
from itr_dask import InputError
from itr_dask.options import TrainOptions
from itr_dask.treatments import StageTreatment
from tests.regimes.courses import FLAGS, THEN, course, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = course(300)
SHARED = DATA.assign(a1=1 * (DATA.a1 == "B"), a2=DATA.a2.map({"keep": 0, "add": 1}))


def planned(data=DATA, **options):
    return fit(data, dry_run=True, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"then": {"a9": []}}, "no column 'a9'"),
        ({"then": {"a2": ["markr"]}}, "Did you mean 'marker'"),
        ({"then": {"a1": []}}, "'a1', which is the treatment too"),
        ({"then": {"a2": ["y"]}}, "'y', which is the outcome too"),
        ({"then": {"a2": ["marker"], "responded": ["marker"]}}, "earlier in `then`"),
        ({"then": dict.fromkeys("bcdef", "")}, "6 decisions in all; the limit is 5"),
        ({"then": {"marker": []}}, "At the decision on 'marker': .* the limit is 12 arms"),
        ({"exclude": ["marker"]}, "in `exclude` too"),
        ({"adjust": ["a2"]}, "Remove it from `adjust`"),
        ({"eligible": "marker > 0"}, "`eligible` needs columns that are known before"),
        ({"forbid": {"B": "marker > 0"}}, "known before arm 'B' is chosen, and 'marker' is not"),
        ({"forbid": {"add": "y > 0"}}, "'y' is the outcome"),
        ({"forbid": {"add": "a2 == 'add'"}}, "'a2' is not"),
        ({"forbid": {"C": "x > 0"}}, "`forbid` names 'C', which is not an arm"),
        ({"cost": {"a1:add": 1}}, "`cost` names 'a1:add'"),
        ({"cost": {"add": 1, "a2:add": 2}}, "'a2:add' twice"),
        ({"reference": "C"}, "`reference` names 'C'"),
        ({"propensity": "A=0.5,B=0.5"}, "With `then`, `propensity` must be"),
        ({"estimand": "treated"}, "estimand='treated' cannot be used"),
        ({"where": "responded == 1"}, "nobody faced it"),
        ({"where": "a2 is missing or a2 == 'add'"}, "At the decision on 'a2': .* only one arm"),
        ({"where": "a2 != 'add' or z > 2"}, "At the decision on 'a2': the arm 'add' has only"),
        ({"dose": True}, "`dose` cannot be used with several decisions"),
        ({"event": "responded", "horizon": 1}, "`event` and `horizon` cannot be used"),
        ({"also": ["z"]}, "`also` cannot be used"),
    ],
)
def test_bad_options_are_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        planned(**options)


def test_every_option_of_training_is_refused_or_known_to_work():
    works = """seed where sheet date_order missing categorical accept propensity clip sample
        treatment outcome features exclude id cluster weight reference minimize positive cost
        missing_outcome eligible forbid adjust estimand then param tune folds outer_folds method
        validate"""
    names = {each.name for each in dataclasses.fields(TrainOptions)}
    assert names - set(StageTreatment.unsuited) == set(works.split())


def test_a_plain_arm_means_every_decision_that_has_it_and_knows_the_columns():
    plan = planned(SHARED, cost={1: 0.1}, forbid={1: "marker > 3", "a1:0": "x > 1.9"})
    assert plan["costs"] == {"a1:0": 0, "a1:1": 0.1, "a2:0": 0, "a2:1": 0.1}
    assert plan["forbid"] == {"a1:0": "x > 1.9", "a2:1": "marker > 3"}
    assert planned(SHARED, forbid={1: "x > 1"})["forbid"] == {"a1:1": "x > 1", "a2:1": "x > 1"}


def test_a_ban_is_never_lifted_by_being_joined_to_a_later_one():
    with pytest.raises(InputError, match=r"Only part of `forbid` .* 'a1:1=…'"):
        planned(SHARED, forbid={1: ["x > 1", "marker > 3"]})


def test_the_dry_run_says_when_each_column_is_known():
    plan = planned(features=["x", "marker"], adjust="rest")
    assert plan["roles"] == {
        "x": "feature",
        "z": "confounder",
        "a1": "treatment",
        "marker": "known before decision 2",
        "responded": "known before decision 2",
        "a2": "treatment 2",
        "y": "outcome",
    }
    assert plan["then"] == THEN
    assert "and then of 'a2'" in plan["question"]


def test_codes_spellings_and_the_reference_of_a_later_decision():
    plain = fit(DATA, reference="keep").summary_
    assert plain["stages"][1]["arms"] == ["keep", "add"]
    messy = DATA.assign(a2=DATA.a2.fillna("n/a")).rename(columns={"a2": "A2 "})
    messy.loc[::7, "A2 "] = messy["A2 "][::7].str.upper().replace("N/A", "n/a")
    found = fit(messy, reference="keep", missing={"a2": ["n/a"]}).summary_
    assert found["value"] == pytest.approx(plain["value"])


def test_a_sample_and_a_search():
    rule = fit(
        course(900),
        sample=500,
        method="direct-1",
        folds=2,
        param={"max_depth": [1, 2], "n_estimators": [20], "learning_rate": [0.3]},
    )
    assert 400 < rule.summary_["rows"] < 600
    assert all(each["params"]["n_estimators"] == 20 for each in rule.summary_["stages"])


def test_compare_and_evaluate_refuse_by_name(itr, tmp_path, regime):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    assert (
        "--then cannot be used with compare"
        in itr("compare", tmp_path / "data.csv", *FLAGS).refusal
    )
    for options in ({"budget": 0.2}, {"subgroups": ["x"]}, {"treatment": "a2"}):
        with pytest.raises(
            InputError, match=f"`{next(iter(options))}` cannot be used with several"
        ):
            itr_dask.evaluate(regime, DATA, **options)
