"""Support and its reasons, the simple rule, and `Rule.recommend`."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.model.simple_tree import simple_tree
from tests.scoring.test_export import QUICK, RECODED, RESTRICTED, ROLES, awkward, dosed, patients


@pytest.fixture(scope="module")
def rule():
    return itr_dask.train(patients(1_500, 0), **ROLES, **RECODED, **RESTRICTED, **QUICK)


def as_dicts(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def assert_as_in_bulk(rule, rows):
    cautious = as_dicts(rule.predict(rows, cautious=True).to_frame())
    for patient, expected, own in zip(
        as_dicts(rows), as_dicts(rule.details(rows)), cautious, strict=True
    ):
        found = rule.recommend(patient)
        assert list(found) == list(expected)
        assert found == pytest.approx(expected, abs=1e-9)
        assert rule.recommend(patient, cautious=True)["recommended"] == own["recommended"]


def test_one_patient_gets_what_a_frame_gives(rule):
    assert_as_in_bulk(rule, awkward().head(46))


@pytest.mark.slow
def test_plain_values_need_no_frame(monkeypatch):
    rule = itr_dask.train(
        patients(600, 0), **ROLES, **RECODED, **QUICK, method="direct-1", forbid={"B": "egfr < 30"}
    )
    rows = patients(40, 1).query("stage != 'unknown'")
    expected = as_dicts(rule.details(rows))
    monkeypatch.setattr("itr_dask.model.adviser.open_table", None)
    for patient, own in zip(as_dicts(rows), expected, strict=True):
        for seen in (patient["seen"], patient["seen"].date(), date.isoformat(patient["seen"])):
            assert rule.recommend(patient | {"seen": seen}) == pytest.approx(own, abs=1e-9)


def test_a_bad_patient(rule):
    (patient,) = as_dicts(patients(50, 1).query("age > 40 and seen > '2024-03-01'").head(1))
    assert rule.recommend(patient | {"AGE": str(patient.pop("age"))})["recommended"]
    for given, message in [
        (patient, "no column 'age'"),
        (patient | {"age": "old"}, "must hold numbers"),
        (patient | {"age": 60, "lab": np.inf}, "infinite"),
        (patient | {"age": 10**400}, "'age'"),
        ([patient], "one patient as a dict"),
    ]:
        with pytest.raises(itr_dask.InputError, match=message):
            rule.recommend(given)


@pytest.mark.slow
def test_one_patient_and_a_dose():
    rule = itr_dask.train(
        dosed(1_500, 0, True), **ROLES, dose=True, outer_folds=2, dose_range=[12, 35]
    )
    rows = dosed(300, 1, True).sort_values("gene", ascending=False).head(30)
    assert_as_in_bulk(rule, rows)
    assert (
        rule.details(rows).reason.iloc[0]
        == "patients with this 'gene' got none of the doses on offer"
    )


def test_reasons_name_the_column(rule):
    (usual,) = as_dicts(patients(50, 1).query("age > 40 and seen > '2024-03-01'").head(1))
    reasons = {
        None: {},
        "'stage' has a level that training never saw": {"stage": "V"},
        "'visits' is missing, and never was in training": {"visits": None},
        "'age' is above its range in training": {"age": 95},
        "'lab' is below its range in training": {"lab": 0},
        "'allergy' can forbid an arm, and has a value that training never saw": {"allergy": "S"},
        f"not eligible: needs {RESTRICTED['eligible']}": {"age": 20},
    }
    found = rule.details(pd.DataFrame([usual | each for each in reasons.values()]))
    assert [each["reason"] for each in as_dicts(found)] == list(reasons)
    assert found.supported.tolist() == [True] + [False] * 6


def test_margins_follow_the_tails():
    random = np.random.default_rng(0)

    def draw(rows):
        lab = 20 + random.lognormal(4, 1, rows)
        return pd.DataFrame({"lab": lab, "nodes": random.poisson(random.gamma(1, 4, rows))})

    frame = draw(3_000).assign(arm=random.integers(0, 2, 3_000), y=random.normal(size=3_000))
    options = {"treatment": "arm", "outcome": "y", "method": "q-learning", "where": "nodes > 0"}
    rule, rows = itr_dask.train(frame, **options), draw(3_000)
    supported = rule.details(rows).supported
    assert not supported[rows.nodes == 0].any()
    assert supported[rows.nodes > 0].mean() > 0.99
    assert rule.details(rows.assign(lab=rows.lab / 39)).supported.mean() < 0.03


def test_the_simple_rule_is_the_one_that_the_summary_shows(itr, tmp_path):
    frame = patients(1_000, 0)[["pid", "age", "weight", "arm", "y"]]
    rule = itr_dask.train(frame, **ROLES, **QUICK, method="q-learning")

    def followed(node, row):
        if "arm" in node:
            return node["arm"]
        passes = row[node["feature"]] <= np.float32(node["condition"].split()[2])
        return followed(node["yes" if passes else "no"], row)

    expected = [followed(rule.summary_["simple_rule"]["tree"], row) for row in as_dicts(frame)]
    assert rule.predict(frame, simple=True).tolist() == expected != rule.predict(frame).tolist()
    rule.save(tmp_path / "model")
    frame.assign(reason="kept").to_csv(tmp_path / "rows.csv", index=False)
    command = (
        "score",
        tmp_path / "model",
        tmp_path / "rows.csv",
        "--simple",
        "--out",
        tmp_path / "s.csv",
    )
    assert "--simple and --budget" in itr(*command, "--budget", 0.5).refusal
    assert itr(*command, "--details", "--keep", "reason").code == 0
    scores = pd.read_csv(tmp_path / "s.csv")
    assert scores.recommended.tolist() == expected
    assert (set(scores.reason), scores.columns[-1]) == ({"kept"}, "supported_reason")


def test_a_tree_that_was_stored_as_words(rule):
    record = rule._fitted.record
    assert simple_tree(replace(record, simple_tree=None)) == record.simple_tree


def test_an_unproven_simple_rule():
    frame = patients(400, 0).assign(y=np.random.default_rng(0).normal(size=400))
    rule = itr_dask.train(frame, **ROLES, **QUICK, method="q-learning", features=["age"])
    with pytest.warns(UserWarning, match="simple rule was not shown"):
        rule.predict(frame, simple=True)
    assert set(rule.predict(frame, simple=True, cautious=True)) == {rule.summary_["best_arm"]}


def test_a_simple_rule_that_falls_short_of_a_proven_rule_says_so(rule):
    fitted, simple = rule._fitted, rule._fitted.summary.simple_rule
    weak = replace(simple, gain=replace(simple.gain, low=-1.0))
    summary = replace(fitted.summary, simple_rule=weak)
    fitted = replace(fitted, record=replace(fitted.record, summary=summary))
    assert not fitted.caveats.about_recommender(cautious=True)
    (notice,) = fitted.caveats.about_recommender(cautious=True, simple=True)
    assert notice.code == "rule-unproven"
