import numpy as np
import pandas as pd
import pytest

from itr_dask.values import labels
from itr_dask.values.hashing import label_hashes, stored_hashes
from tests.cohorts import codes, fit, scores, trial

FRAME = trial(300)
LINEAR = {"method": "q-learning"}


@pytest.mark.parametrize(
    ("labels", "reference"),
    [
        ((0, 1), "0"),
        ((-1, 1), "-1"),
        ((0, -1), "0"),
        ((2, 10), "2"),
        ((0.5, 1.5), "0.5"),
        ((False, True), "False"),
        (("Placebo", "Aspirin"), "Placebo"),
        (("no", "maybe"), "no"),
        (("None", "drug, 5 mg = high"), "drug, 5 mg = high"),
    ],
)
def test_recommendations_come_in_the_users_own_labels(labels, reference):
    frame = FRAME.assign(arm=FRAME.arm.map(dict(enumerate(labels))))
    rule = fit(frame, propensity=dict.fromkeys(labels, 0.5), **LINEAR)
    recommended = rule.predict(frame)
    assert rule.summary_["reference"] == reference
    assert recommended.dtype == frame.arm.dtype
    assert (recommended == np.where(frame.x1 > 0, labels[1], labels[0])).mean() > 0.9


def test_the_reference_only_turns_the_score_around():
    default, turned = fit(FRAME, **LINEAR), fit(FRAME, reference=1.0, **LINEAR)
    assert list(turned.decision_function(FRAME)) == ["score_0"]
    np.testing.assert_allclose(scores(turned, FRAME), -scores(default, FRAME))


@pytest.mark.parametrize(
    ("no", "yes", "positive"),
    [("No", "Yes", None), (False, True, None), ("died", "cured", "cured"), (2, 1, 1)],
)
def test_two_valued_outcomes_equal_zeros_and_ones(no, yes, positive):
    good = FRAME.y > 1
    rule = fit(FRAME.assign(y=np.where(good, yes, no)), positive=positive, **LINEAR)
    plain = fit(FRAME.assign(y=good.astype(int)), **LINEAR)
    np.testing.assert_array_equal(scores(rule, FRAME), scores(plain, FRAME))


def test_one_number_is_one_arm_however_it_is_spelled():
    spelled = [[arm, float(arm), str(arm), f"{arm}.0"][i % 4] for i, arm in enumerate(FRAME.arm)]
    rule = fit(FRAME.assign(arm=pd.Series(spelled, dtype=object)), **LINEAR)
    assert (rule.summary_["arms"], codes(rule.summary_)) == (["0", "1"], {})


def test_case_and_spaces_are_merged_with_a_warning():
    clean = FRAME.assign(arm=FRAME.arm.map({0: "Control", 1: "Drug"}), sex=["F", "M"] * 150)
    untidy = clean.copy()
    untidy.loc[:20, "arm"] = untidy.arm[:21].str.upper() + " "
    untidy.loc[:20, "sex"] = untidy.sex[:21].str.lower()
    rule = fit(untidy)
    assert rule.summary_["arms"] == ["Control", "Drug"]
    found = [(warning["code"], warning["columns"]) for warning in rule.summary_["warnings"]]
    assert found == [("merged-labels", ["arm", "sex"])]
    np.testing.assert_array_equal(scores(rule, untidy), scores(fit(clean), clean))


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", " \u200b"])
def test_an_unusual_space_makes_no_new_level(space):
    def spelled(frame, gap):
        site = np.where(frame.x1 > 0, f"St{gap}John", f"New{gap}York")
        arm = frame.arm.map({0: f"drug{gap}A", 1: f"drug{gap}B"})
        return frame.assign(arm=arm, x1=site, x3=np.where(frame.x3 > 0, f"not{gap}known", "no"))

    usual, odd = spelled(FRAME, " "), spelled(FRAME, space)
    mixed = pd.concat([usual[:200], odd[200:]])
    options = {"missing": {"x3": ["not known"]}, "exclude": ["x2"], **LINEAR}
    rule = fit(mixed, **options)
    assert rule.summary_["arms"] == ["drug A", "drug B"]
    np.testing.assert_array_equal(scores(rule, odd), scores(fit(usual, **options), usual))
    assert fit(odd, where="x1 == 'St John'", **LINEAR).summary_["rows"] == (FRAME.x1 > 0).sum()
    renamed = odd.rename(columns={"x2": f"blood{space}sugar"})
    assert fit(renamed, features=["blood sugar"], **LINEAR).summary_["features"] == ["blood sugar"]


def test_what_stored_models_told_apart_stays_apart():
    column = pd.Series(["a\u00a0b", "A b", "a\u202fb"])
    assert labels.encode(column, ["a b", "a\u00a0b"]).tolist()[:2] == [1, 0]
    assert (len({*stored_hashes(column)}), len({*label_hashes(column)})) == (3, 1)


def test_control_characters_do_not_reach_the_terminal(itr, tmp_path):
    harmful = "\x1b[2J\rall\nfine\x9b\u202e"
    frame = FRAME.assign(arm=FRAME.arm.map({0: "no", 1: f"B{harmful}"}), **{f"c{harmful}": 1})
    frame.to_parquet(data := tmp_path / "d.parquet")
    roles = ["--treatment", "arm", "--outcome", "y", "--method", "q-learning", "--outer-folds", 2]
    runs = [
        itr("train", data, *roles, "--out", tmp_path / "m"),
        itr("score", tmp_path / "m", data, "--out", tmp_path / "s"),
        itr("train", data, *roles, "--reference", "C", "--out", tmp_path / "n"),
    ]
    assert [run.code for run in runs] == [0, 0, 2]
    for text in (run.out + run.err for run in runs):
        assert "B\\x1b[2J\\rall\\nfine\\x9b\\u202e" in text
        assert text.replace("\n", "").isprintable()
        assert "\nfine" not in text
    assert set(pd.read_parquet(tmp_path / "s").recommended) == set(frame.arm)
