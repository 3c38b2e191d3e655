from datetime import datetime

import pandas as pd
import pytest

import itr_dask
from itr_dask.options.job_files import read_steps
from tests.processes import ROOT

TRAIN = "command: train\ndata: d\ntreatment: arm\noutcome: y\nout: m\n"


def read(tmp_path, text, *settings):
    (tmp_path / "job.yaml").write_text(text)
    return read_steps(str(tmp_path / "job.yaml"), settings, {})[0].job(datetime.now())


@pytest.mark.slow
def test_every_example_runs(itr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    order = ["simulate", "train", "evaluate", "score", "compare", "retrain"]
    assert {path.stem for path in (ROOT / "jobs").iterdir()} == set(order)
    fewer = {"simulate": ["--set", "rows=1000"], "retrain": ["--set", "outer-folds=2"]}
    results = {
        name: itr("run", ROOT / "jobs" / f"{name}.yaml", *fewer.get(name, []), "--json").json
        for name in order
    }
    assert results["train"]["rows"] + results["evaluate"]["rows"] == 1000
    assert results["evaluate"]["verdict"] == "personalize"
    assert "shap_1_x1" in pd.read_csv("work/scores.csv")
    assert list(results["compare"]["methods"]) == ["indirect", "direct-2", "q-learning"]
    assert results["retrain"]["promoted"]


def test_values_mean_what_they_would_as_flags(tmp_path):
    text = "reference: No\nid: 010\nno-tune: yes\nouter_folds: 3\nfeatures: a, b\nweight:\n"
    job = read(tmp_path, TRAIN + text + "cost: {1: 0.5}\npropensity: {No: 0.3, Yes: 0.7}\n")
    assert (job.reference, job.id, job.tune, job.outer_folds) == ("No", "010", False, 3)
    assert (job.features, job.weight, job.cost) == (["a", "b"], None, {"1": 0.5})
    assert job.propensity == "No=0.3,Yes=0.7"


def test_set_overrides(tmp_path):
    text = TRAIN + "no-tune: true\nparam: {max_depth: 2, gamma: 1}\n"
    job = read(tmp_path, text, "tune=true", "param.max_depth=3,4", "where=x == 1")
    assert (job.tune, job.param, job.where) == (True, {"max_depth": "3,4", "gamma": "1"}, "x == 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRAIN + "minimise: true", "no option 'minimise'. Did you mean 'minimize'"),
        (TRAIN + "minimise:", "no option 'minimise'"),
        (TRAIN + "out: again", "'out' is given twice"),
        (TRAIN + "minimize: perhaps", "--minimize cannot be 'perhaps'"),
        (TRAIN.replace("train", "trian"), "Did you mean 'train'"),
        (TRAIN.replace("out: m", ""), "--out is required"),
        ("data: d", "names no command"),
        ("", "must hold keys and values"),
        (TRAIN + "---\ncommand: scor", "Step 2 of 2: .* Did you mean 'score'"),
        ("- train", "must hold keys and values"),
        ("command: [", "not valid YAML: expected the node content.*, at line 1"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(itr_dask.InputError, match=message):
        read(tmp_path, text)
