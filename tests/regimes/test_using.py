"""Scoring, export, the registry and the report, for a regime."""

import json
import pickle
import re
import shutil
import warnings

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask import InputError
from tests.regimes.courses import QUICK_FLAGS, both_randomized_again, course, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NEW = course(400, seed=3).assign(id=range(400), r=lambda frame: frame.responded)
HISTORY = NEW.query("responded == 0").drop(columns=["a2", "y"])


def test_every_way_to_score_takes_a_stage(regime, saved, itr, tmp_path):
    HISTORY.to_parquet(tmp_path / "new.parquet")
    result = itr(
        "score",
        saved,
        tmp_path / "new.parquet",
        "--stage",
        2,
        "--details",
        "--out",
        tmp_path / "out.csv",
        "--json",
    ).json
    assert (result["trusted"], list(result["shares"])) == (True, ["add", "keep"])
    assert [each["code"] for each in result["warnings"]][:1] == ["other-population"]
    written, details = pd.read_csv(tmp_path / "out.csv"), regime.details(HISTORY, stage=2)
    assert list(written) == ["id", *details]
    expected = regime.predict(HISTORY, stage=2)
    assert (expected == np.where(HISTORY.marker > 0, "add", "keep")).mean() > 0.95
    assert list(written.recommended) == list(details.recommended) == list(expected)
    assert list(regime.predict(dd.from_pandas(HISTORY, 3), stage=2).compute()) == list(expected)
    assert regime.recommend(HISTORY.iloc[0].to_dict(), stage=2)["score_keep"] == pytest.approx(
        written.score_keep[0]
    )
    np.testing.assert_allclose(
        regime.explain(HISTORY, stage=2).sum(axis=1), written.score_keep, atol=1e-4
    )
    for copy in (pickle.loads(pickle.dumps(regime)), itr_dask.load(saved)):
        pd.testing.assert_frame_equal(copy.details(HISTORY, stage=2), details)
        assert copy.summary_ == regime.summary_


def test_what_scoring_refuses(regime):
    with pytest.raises(InputError, match="names no decision: this rule has 2"):
        regime.predict(NEW, stage=3)
    with pytest.raises(InputError, match="stage"):
        regime.predict(NEW, stage=0)
    with pytest.raises(InputError, match="no column 'a1'"):
        regime.predict(NEW.drop(columns="a1"), stage=2)
    with pytest.raises(InputError, match=r"budget.* cannot be used with several decisions"):
        regime.predict(NEW, budget=0.2)
    with pytest.raises(InputError, match="this rule has one"):
        fit(NEW[["x", "a1", "y"]], then={}).predict(NEW, stage=2)


def test_those_who_would_not_face_a_decision_are_not_supported(regime):
    details = regime.details(NEW, stage=2)
    assert set(details.reason[NEW.responded == 1].str.contains("responded")) == {True}
    assert details.supported[NEW.responded == 0].mean() > 0.95
    assert regime.predict(NEW, stage=2, cautious=True)[NEW.responded == 1].isna().all()
    texts = {0: "no", 1: "yes"}
    worded = fit(course(600).replace({"responded": texts}))
    assert (
        not worded.details(NEW.replace({"responded": texts}), stage=2)
        .supported[NEW.responded == 1]
        .any()
    )


def test_patients_who_followed_the_first_rule_are_no_spoilt_feed(regime):
    for first in (lambda h: regime.predict(h).values, lambda _: "B"):
        history = course(3000, 4, first=first).query("responded == 0")
        assert regime.predict(history, stage=2, strict=True).notna().all()
    with pytest.raises(InputError, match=r"spoilt.*'marker'"):
        regime.predict(history.assign(marker=np.nan), stage=2, strict=True)


def test_cautious_gives_the_best_sequence_unless_the_regime_beat_it(regime):
    assert set(regime.predict(HISTORY, stage=2, cautious=True).dropna()) == {"add", "keep"}
    data = course(600)
    idle = fit(data.assign(y=np.random.default_rng(0).normal(size=600)))
    for stage, arm in enumerate(idle.summary_["best_sequence"], start=1):
        given = idle.predict(HISTORY, stage=stage, cautious=True)
        assert set(given.dropna()) == {arm}
        assert given.notna().mean() > 0.9
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="same sequence"):
        idle.predict(HISTORY)


def restricted():
    bans = {"B": "z > 1", "add": "marker > 3"}
    return fit(
        course(1500).assign(id=range(1500)),
        id="id",
        eligible="x > -1.8",
        forbid=bans,
        cost={"add": 0.1},
        method="auto",
    )


def unproven():
    data = course(900).assign(id=range(900))
    y = 2.0 * (data.a1 == "B") + 2.0 * ((data.a1 == "B") == (data.a2 == "add")) + data.z
    return fit(data.assign(y=y).drop(columns="z"), id="id")


def embedded():
    data, options = both_randomized_again()
    return fit(data, **options)


def test_restrictions_are_remembered_at_each_decision():
    rule = restricted()
    first, second = rule.predict(NEW), rule.predict(NEW, stage=2)
    assert list(first.isna()) == list(second.isna()) == list(NEW.x <= -1.8)
    assert set(first[NEW.z > 1].dropna()) == {"A"}
    assert set(second[NEW.marker > 3].dropna()) == {"keep"}
    assert set(second[NEW.marker.between(1, 3)].dropna()) == {"add"}


@pytest.mark.parametrize("make", [restricted, unproven, embedded])
def test_sql_recommends_as_python_does(make, itr, tmp_path):
    (rule := make()).save(tmp_path / "model")
    for stage, flag in ((1, "strict"), (2, "strict"), (2, "cautious"), (2, "simple")):
        job = ["export", tmp_path / "model", "--sql", "duckdb", "--table", "patients", f"--{flag}"]
        assert not itr(
            *job, "--stage", stage, "--out", tmp_path / "q.sql", "--overwrite", cluster=False
        ).code
        query = (tmp_path / "q.sql").read_text()
        found = duckdb.connect().register("patients", NEW).sql(query).df().sort_values("id")
        expected = rule.predict(NEW, stage=stage, **{flag: flag != "strict"})
        assert list(found.recommended.fillna("")) == list(expected.fillna(""))
        assert f"for the decision on 'a{stage}'" in query.replace("\n-- ", " ")


def test_a_changed_later_stage_is_noticed(saved, tmp_path):
    shutil.copytree(saved, model := tmp_path / "model")
    manifest = json.loads((model / "manifest.json").read_text())
    assert manifest["format_version"] == 5
    manifest["later_stages"][0]["decision"]["intercept"] = [9.0]
    (model / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="damaged"):
        itr_dask.load(model)


@pytest.fixture
def retrain(itr, tmp_path):
    def run(data, *flags, base=QUICK_FLAGS):
        data.to_parquet(tmp_path / "data.parquet")
        return itr(
            "retrain",
            tmp_path / "data.parquet",
            "--registry",
            tmp_path / "registry",
            *base,
            *flags,
            "--json",
        ).json

    return run


@pytest.mark.slow
def test_the_gate_judges_the_whole_regime(retrain, tmp_path):
    data = course(2400)
    assert retrain(data[:1200])["promoted"]
    assert retrain(data[:1200])["unchanged"]
    grown = retrain(data, "--reference", "keep")
    assert (grown["promoted"], grown["comparison"]["rows_seen_by_current"]) == (True, 1200)
    assert grown["comparison"]["changed_share"] < 0.15
    swapped = retrain(data.assign(a2=data.a2.map({"add": "keep", "keep": "add"})))
    assert not swapped["promoted"]
    assert "changed arm" in swapped["reason"]
    blank = retrain(course(1200, 5).assign(marker=lambda f: f.marker.where(f.z > 1)))
    assert not blank["promoted"]
    assert "'marker'" in blank["reason"]
    one_stage = [each for each in QUICK_FLAGS if "then" not in each]
    assert "in --then" in retrain(data, "--features", "x,z", base=one_stage)["reason"]
    assert "in --forbid" in retrain(data, "--forbid", "add=marker > 4")["reason"]
    assert itr_dask.load(tmp_path / "registry").summary_["rows"] == 2400


@pytest.mark.slow
def test_the_gate_measures_a_change_at_the_second_decision(retrain, tmp_path):
    """In the new cohort, "add" does the opposite after arm B."""
    retrain(course(1500))
    old = itr_dask.load(tmp_path / "registry")

    def turned(frame):
        return frame.assign(y=frame.y - 2 * frame.marker * (frame.a2 == "add"))

    found = retrain(turned(course(3000, 1)))
    new = itr_dask.load(tmp_path / "registry")
    values = [
        turned(
            course(
                50_000,
                9,
                first=lambda h, r=r: r.predict(h).values,
                second=lambda h, r=r: r.predict(h, stage=2).values,
            )
        ).y.mean()
        for r in (new, old)
    ]
    difference = found["comparison"]["difference"]
    assert found["promoted"]
    assert difference["estimate"] == pytest.approx(values[0] - values[1], abs=3 * difference["se"])


def test_the_terminal_and_the_report(saved, regime, itr, tmp_path):
    course(600).to_csv(tmp_path / "data.csv", index=False)
    text = itr("train", tmp_path / "data.csv", *QUICK_FLAGS, "--out", tmp_path / "model").out
    assert text.startswith("Personalize: the rule beats every fixed sequence of arms.")
    assert re.search(r"Decision 2 \(a2, faced by \d+%\): personalizing", text)
    labels = ["a1:B=Drug <B>", "add=Add lithium", "a2=Second line", "marker=Marker"]
    job = [
        "report",
        saved,
        "--out",
        tmp_path / "report.html",
        *(f"--label={each}" for each in labels),
    ]
    assert itr(*job, cluster=False).code == 0
    page = (tmp_path / "report.html").read_text()
    course_section = page[page.index('id="course"') : page.index('id="value"')]
    for path in regime.summary_["paths"]:
        assert f"{path['share']:.1%}" in course_section or path["share"] < 0.001
    assert "not faced" in course_section
    assert "Drug &lt;B&gt; then Add lithium" in page
    assert "If <b>Marker &lt;=" in page
    assert "If <b>x &lt;=" in page
    assert "Decision 2 (a2" in regime._repr_html_()


def test_an_unvalidated_regime_has_a_report(itr, tmp_path):
    fit(course(300), validate=False, outer_folds=None).save(tmp_path / "model")
    assert itr("report", tmp_path / "model", "--out", tmp_path / "r.html", cluster=False).code == 0
    assert "Not validated" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_regime_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    from itr_dask.workflows import train

    data = course(600)
    data["y"] = data.y.mask(data.z > 1.2)
    whole = fit(data).summary_
    with monkeypatch.context() as crashing:
        crashing.setattr(train, "summarise_regime", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            fit(data, checkpoint=tmp_path / "kept")
    monkeypatch.setattr("itr_dask.nuisance.cross_fitting.fit_stack", None)
    monkeypatch.setattr("itr_dask.methods.Method.fit_each", None)
    assert fit(data, checkpoint=tmp_path / "kept").summary_ == whole
