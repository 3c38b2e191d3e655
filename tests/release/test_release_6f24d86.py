"""What release 6f24d86 wrote and took. Never regenerate these fixtures.

It made each rule from the job file of the same name, and scores/RULE.OPTION.csv from rows.csv.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

import itr_dask
from itr_dask import mlflow_model
from tests.deploy.chart import needs_tools, render
from tests.release.test_stored_formats import holds

FOLDER = Path(__file__).parents[1] / "fixtures" / "6f24d86"
REGISTRIES = ["auto", "doses"]
RULES = [*REGISTRIES, "three-arms"]


@pytest.fixture
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "copy"))


def stored(name, pattern="manifest.json"):
    (file,) = (FOLDER / name).rglob(pattern)
    return json.loads(file.read_text())


def assert_as_released(found, scores):
    """Columns may have been added."""
    released = pd.read_csv(FOLDER / "scores" / f"{scores}.csv")
    pd.testing.assert_frame_equal(found[released.columns], released, check_dtype=False, atol=1e-5)


@pytest.mark.parametrize("name", RULES)
def test_it_opens_whole(name):
    assert holds(itr_dask.load(FOLDER / name).summary_, stored(name)["summary"])


@pytest.mark.parametrize("name", RULES)
def test_saving_it_again_loses_nothing(name, tmp_path):
    itr_dask.load(FOLDER / name).save(tmp_path / "again")
    assert holds(itr_dask.load(tmp_path / "again").summary_, stored(name)["summary"])


@pytest.mark.parametrize(("name", "accepted"), [("auto", True), ("three-arms", False)])
def test_a_grave_warning_stands_unless_it_was_accepted(name, accepted):
    rule = itr_dask.load(FOLDER / name)
    first = rule.summary_["warnings"][0]
    assert (first["code"], first["severity"]) == ("propensity-mismatch", "grave")
    assert rule.summary_["trusted"] is accepted
    if not accepted:
        with pytest.raises(itr_dask.InputError, match="propensity-mismatch"):
            rule.predict(pd.read_csv(FOLDER / "rows.csv"), cautious=True)


@pytest.mark.parametrize("scores", sorted(file.stem for file in (FOLDER / "scores").iterdir()))
def test_it_scores_as_it_did(itr, tmp_path, scores):
    """The rows hold gaps, a code for missing, an unseen level and a value out of range."""
    name, *options = scores.split(".")
    flags, out = [f"--{option}" for option in options], tmp_path / "scores.csv"
    run = itr("score", FOLDER / name, FOLDER / "rows.csv", *flags, "--out", out)
    assert run.code == 0, run.err
    assert_as_released(pd.read_csv(out), scores)


@pytest.mark.parametrize("name", RULES)
def test_the_loader_for_mlflow_scores_as_it_did(name):
    model = mlflow_model._load_pyfunc(str(FOLDER / name))
    assert_as_released(model.predict(pd.read_csv(FOLDER / "rows.csv")), name)


@pytest.mark.parametrize("name", RULES)
def test_it_has_a_report(itr, tmp_path, name):
    run = itr("report", FOLDER / name, "--out", tmp_path / "report.html", cluster=False)
    assert run.code == 0, run.err
    page = (tmp_path / "report.html").read_text()
    summary = stored(name)["summary"]
    assert summary["method"] in page
    assert all(warning["code"] in page for warning in summary["warnings"])


@pytest.mark.parametrize("name", REGISTRIES)
def test_the_registry_lists_its_version(itr, name):
    listed = itr("registry", "list", FOLDER / name, "--json", cluster=False).json
    assert listed["current"] == 1
    assert holds(listed["versions"], [stored(name, "00000001.json")["decision"]])


@pytest.mark.usefixtures("in_a_copy")
@pytest.mark.parametrize("name", REGISTRIES)
def test_the_same_retraining_is_unchanged(itr, name):
    result = itr("run", f"{name}.yaml", "--json").json
    assert (result["unchanged"], result["version"], result["current"]) == (True, 1, 1)
    assert holds(result, stored(name)["summary"])


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_copy")
@pytest.mark.parametrize("name", REGISTRIES)
def test_a_new_version_knows_the_rows_of_the_stored_one(itr, name):
    result = itr("run", f"{name}.yaml", "--seed", 1, "--json").json
    assert (result["version"], result["comparison"]["rows_seen_by_current"]) == (2, 400)


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_copy")
def test_its_example_jobs_run(itr):
    fewer = {"simulate": ["--set", "rows=400"], "retrain": ["--set", "outer-folds=2"]}
    for name in ("simulate", "train", "evaluate", "score", "compare", "retrain"):
        run = itr("run", f"jobs/{name}.yaml", *fewer.get(name, []))
        assert run.code == 0, run.err


@needs_tools
@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "kinds"),
    [
        ("defaults", {"Deployment"}),
        ("manual", {"Deployment", "CronJob"}),
        ("bundled", {"Deployment", "CronJob", "Job"}),
        ("external", {"CronJob", "Job"}),
        ("operator", {"DaskJob"}),
    ],
)
def test_the_chart_takes_its_values(values, kinds):
    objects = render(yaml.safe_load((FOLDER / "chart" / f"{values}.yaml").read_text()))
    assert kinds <= {each["kind"] for each in objects}
