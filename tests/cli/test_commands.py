"""The commands, run against a scheduler and workers that are separate processes."""

import os
import re

import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.experiments.scenarios import interaction
from tests.cohorts import BOOSTING, codes, fit, trial, write_parts
from tests.processes import run_itr

ROLES = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]
SIMULATED = ["--treatment", "treatment", "--outcome", "outcome", "--propensity", "randomized"]


@pytest.fixture
def cohort(tmp_path):
    frame = trial().assign(pid=[f"{i:05}" for i in range(600)])
    return frame, write_parts(frame, tmp_path / "cohort", [50] * 4 + [0] + [50] * 8)


@pytest.fixture
def model(cohort, tmp_path):
    fit(cohort[0], id="pid").save(tmp_path / "model")
    return tmp_path / "model"


def test_train_prints_a_summary_and_logs_plain_lines(itr, cohort, tmp_path):
    search = ["--param", "max_depth=1,2", "--param", "learning_rate=0.3", "--folds", 2]
    run = itr(
        "train",
        cohort[1],
        *ROLES,
        "--id",
        "pid",
        "--method",
        "direct-2",
        *search,
        "--out",
        tmp_path / "m",
    )
    assert run.code == 0
    assert run.out.startswith("Personalize: the rule beats every single arm.")
    assert all(re.fullmatch(r"\d\d:\d\d:\d\d [A-Z][\w ',]+", line) for line in run.err.splitlines())
    assert set(itr_dask.load(tmp_path / "m").search_.max_depth) == {1, 2}


def test_no_gain_is_said_plainly(itr, tmp_path):
    trial().assign(y=np.random.default_rng(1).normal(size=600)).to_csv(
        tmp_path / "d.csv.gz", sep=" ", index=False
    )
    run = itr(
        "train",
        tmp_path / "d.csv.gz",
        *ROLES,
        "--method",
        "direct-2",
        "--no-tune",
        "--quiet",
        "--out",
        tmp_path / "m",
    )
    assert (run.code, run.err) == (0, "")
    assert re.match(
        r"No arm was shown to be better.\n.*may be chance.\nPersonalizing was not shown", run.out
    )


def test_evaluate_warns_of_training_rows_on_standard_error(itr, cohort, model):
    run = itr("evaluate", model, cohort[1], "--where", "x2 > 0", "--json")
    assert run.json["rows"] == (cohort[0].x2 > 0).sum()
    assert "Warning [training-rows]" in run.err


@pytest.mark.parametrize("out", ["scores", "scores.csv"])
def test_score_keeps_the_order_and_the_id_and_needs_no_outcome(itr, cohort, model, tmp_path, out):
    frame = cohort[0][["x3", "pid", "x2", "x1"]]
    data = write_parts(frame, tmp_path / "new", [0] + [50] * 12)
    result = itr("score", model, data, "--keep", "x2", "--out", tmp_path / out, "--json").json
    if out.endswith(".csv"):
        written = pd.read_csv(tmp_path / out, dtype={"pid": str})
    else:
        written = pd.read_parquet(tmp_path / out)
    rule = itr_dask.load(model)
    expected = frame[["pid", "x2"]].join([rule.predict(frame), rule.decision_function(frame)])
    pd.testing.assert_frame_equal(written, expected)
    assert (result["rows"], list(codes(result))) == (600, ["rule-unvalidated"])
    assert not list(tmp_path.glob(".*"))


def test_score_replaces_only_its_own_kind_of_output(itr, cohort, model, tmp_path):
    score = ["score", model, cohort[1], "--out"]
    assert itr(*score, tmp_path / "s").code == 0
    assert "--overwrite" in itr(*score, tmp_path / "s").refusal
    assert itr(*score, tmp_path / "s", "--overwrite", "--where", "x1 > 0").code == 0
    assert len(pd.read_parquet(tmp_path / "s")) == (cohort[0].x1 > 0).sum()
    for path in (cohort[1], cohort[1] / "inside", model, tmp_path):
        assert "would replace or join the input" in itr(*score, path, "--overwrite").refusal
    by_glob = itr("score", model, tmp_path / "c*" / "*.parquet", "--out", cohort[1], "--overwrite")
    assert "would replace or join the input" in by_glob.refusal
    (tmp_path / "project" / ".git").mkdir(parents=True)
    assert "'.git'" in itr(*score, tmp_path / "project").refusal
    (tmp_path / "s" / "notes.txt").touch()
    assert "'notes.txt'" in itr(*score, tmp_path / "s", "--overwrite").refusal


def test_a_bad_value_late_in_the_data_leaves_no_scores(itr, cohort, model, tmp_path):
    cohort[0][:5].assign(x1=np.inf).to_parquet(cohort[1] / "part-999.parquet")
    assert "'x1'" in itr("score", model, cohort[1], "--out", tmp_path / "s").refusal
    assert {path.name for path in tmp_path.iterdir()} == {"cohort", "model"}


def test_two_output_columns_of_one_name_are_refused(itr, model, tmp_path):
    trial().assign(recommended=1).to_parquet(tmp_path / "d.parquet")
    run = itr(
        "score", model, tmp_path / "d.parquet", "--keep", "recommended", "--out", tmp_path / "s"
    )
    assert "'recommended': one from --keep and one from the rule" in run.refusal


def test_wrong_calls_exit_with_two(itr, cohort, model, tmp_path):
    train = ["train", cohort[1], *ROLES, "--out", tmp_path / "m"]
    assert "Did you mean 'pid'" in itr(*train, "--id", "pidd").refusal
    assert "--seed cannot be 'x'" in itr(*train, "--seed", "x").refusal
    assert "KEY=VALUE" in itr(*train, "--param", "3").refusal
    assert "--minimize" in itr(*train, "--minimise").refusal
    assert "exists already" in itr(*train[:-1], model).refusal
    assert "nowhere" in itr("train", tmp_path / "nowhere", *train[2:]).refusal
    assert "no model at" in itr("evaluate", tmp_path / "m", cohort[1]).refusal
    assert (
        "uses 8 features"
        in itr("simulate", "--scenario", 5, "--rows", 9, "--features", 7, *train[-2:]).refusal
    )
    assert not (tmp_path / "m").exists()


def test_a_failed_run_exits_with_one(itr, cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("itr_dask.cli.running.train", lambda *_: 1 / 0)
    run = itr("train", cohort[1], *ROLES, "--out", tmp_path / "m")
    assert (run.code, run.out) == (1, "")
    assert "The run failed: ZeroDivisionError" in run.err


def test_simulate_gives_the_same_rows_in_any_number_of_partitions(itr, tmp_path):
    for partitions in (1, 7):
        size = ["--rows", 25_000, "--features", 4, "--partitions", partitions]
        assert (
            itr("simulate", "--scenario", 3, *size, "--out", tmp_path / str(partitions)).code == 0
        )
    assert len(list((tmp_path / "7").iterdir())) == 7
    frame = pd.read_parquet(tmp_path / "7")
    assert list(frame) == ["x1", "x2", "x3", "x4", "treatment", "outcome"]
    pd.testing.assert_frame_equal(frame, pd.read_parquet(tmp_path / "1"))


@pytest.mark.parametrize("method", BOOSTING)
@pytest.mark.slow
def test_a_large_cohort_is_one_collective_fit_and_finds_the_circle(itr, tmp_path, method):
    size = ["--rows", 200_000, "--features", 4, "--partitions", 8]
    assert itr("simulate", "--scenario", 4, *size, "--out", tmp_path / "d").code == 0
    validate = [] if method == "direct-2" else ["--no-validate"]
    options = ["--method", method, "--no-tune", *validate, "--json", "--out", tmp_path / "m"]
    summary = itr("train", tmp_path / "d", *SIMULATED, *options).json
    assert summary["training_workers"] == 2
    assert validate or summary["validation"] == {"scheme": "held-out part", "rows": 50_000}
    x = np.random.default_rng(0).uniform(-1, 1, (20_000, 4))
    recommended = itr_dask.load(tmp_path / "m").predict(
        pd.DataFrame(x, columns=summary["features"])
    )
    assert np.mean(recommended != np.sign(interaction(4, x))) <= 0.03


@pytest.mark.slow
def test_a_label_that_the_locale_cannot_spell(scheduler, tmp_path):
    trial().assign(arm=lambda f: f.arm.map({0: "no", 1: "é"})).to_parquet(tmp_path / "d.parquet")
    job = ["train", tmp_path / "d.parquet", *ROLES, "--method", "q-learning", "--no-validate"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = run_itr(*job, "--out", tmp_path / "m", "--scheduler", scheduler, env=ascii_only)
    assert (run.returncode, "\\xe9" in run.stdout) == (0, True)
