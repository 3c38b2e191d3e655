"""A job file of several steps, and a run that goes on in a new process."""

import json
import time
from contextlib import ExitStack
from datetime import date, datetime
from pathlib import Path

import dask
import fsspec
import pytest

from itr_dask.cli import running
from itr_dask.options.job_files import read_steps
from itr_dask.storage import StoragePath, claims
from tests.cohorts import trial, write_parts

QUICK = "treatment: arm, outcome: y, propensity: randomized, method: q-learning, outer-folds: 2"


@pytest.fixture
def run(itr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ITR_RUN_OUTCOME_FILE", "outcomes")

    def run(steps, *flags, **options):
        (tmp_path / "job.yaml").write_text("\n---\n".join(steps))
        done = itr("run", "job.yaml", *flags, **options)
        file = tmp_path / "outcomes"
        done.outcomes = file.read_text().splitlines() if file.exists() else []
        return done

    return run


@pytest.fixture
def in_a_pod(monkeypatch):
    monkeypatch.setenv("ITR_RUN_NAME", "weekly")
    monkeypatch.setenv("ITR_RUN_ID", "first")


def simulate(out, more=""):
    return f"{{command: simulate, scenario: 1, rows: 50, out: '{out}', {more}}}"


def test_a_refusal_is_an_outcome_and_fails_the_run_if_asked(run, tmp_path):
    steps = [
        f"{{command: retrain, data: d.parquet, registry: r, {QUICK}}}",
        "{command: score, model: r, data: d.parquet, out: '{date}.csv', overwrite: true}",
    ]
    trial().to_parquet("d.parquet")
    done = run(steps, "--fail-on-refusal", "--json")
    retrained, scored = map(json.loads, done.out.splitlines())
    assert (done.code, retrained["promoted"], scored["rows"]) == (0, True, 600)
    assert (tmp_path / f"{date.today()}.csv").exists()
    assert run(steps, "--fail-on-refusal").code == 0

    trial().assign(y=lambda frame: frame.y.to_numpy()[::-1]).to_parquet("d.parquet")
    done = run(steps)
    assert done.code == 0
    assert done.outcomes[0].startswith("retrain: Version 2 is stored but not promoted")
    assert done.outcomes[1].startswith("score: Scored 600 rows")
    # No version is made this time, but the export is still the one that was refused.
    done = run(steps, "--fail-on-refusal")
    assert done.code == 3
    assert done.outcomes[0].startswith("retrain: Refused: No new version")
    assert done.outcomes[1] == "score: Not run."


def test_every_step_is_checked_before_the_first_runs(run, tmp_path):
    assert "Step 2 of 2: " in run([simulate("a"), simulate("b", "rowz: 1")]).refusal
    assert "needs a step" in run([simulate("a")], "--fail-on-refusal").refusal
    assert not (tmp_path / "a").exists()


def test_an_option_goes_to_the_steps_that_take_it(tmp_path):
    (file := tmp_path / "job.yaml").write_text(
        f"{simulate('a/{date}/{time}')}\n---\n{{command: report, model: m, out: o}}\n---\n"
    )
    steps = read_steps(str(file), ["rows=7"], {"seed": "3", "json": True})
    simulation, report = (each.job(datetime(2027, 1, 2, 3, 4, 5)) for each in steps)
    assert (simulation.rows, simulation.seed, simulation.out) == (7, 3, "a/2027-01-02/030405")
    assert simulation.json
    assert report.json
    with pytest.raises(ValueError, match="no option 'rowz'"):
        read_steps(str(file), ["rowz=7"], {})[0].job(datetime.now())


def test_the_next_pod_goes_on_with_the_same_time(run, anywhere, in_a_pod, monkeypatch):
    files = fsspec.url_to_fs(anywhere)[0]
    steps = [simulate(f"{anywhere}/a/{{time}}"), simulate(f"{anywhere}/b")]
    files.pipe_file(f"{anywhere}/b", b"in the way")
    done = run(steps)
    assert done.code == 2
    assert "is a file" in done.outcomes[1]

    files.rm_file(f"{anywhere}/b")
    time.sleep(1)
    assert ["Done before" in each for each in run(steps).outcomes] == [True, False]
    assert ["Done before" in each for each in run(steps).outcomes] == [True, True]
    files.rm(f"{anywhere}/b", recursive=True)
    assert ["Done before" in each for each in run(steps).outcomes] == [True, False]
    monkeypatch.setenv("ITR_RUN_ID", "second")
    assert ["Done before" in each for each in run(steps).outcomes] == [False, False]


def test_the_time_is_the_one_that_the_run_was_due(run, in_a_pod, monkeypatch, tmp_path):
    minute = int(time.time() / 60) - 30
    monkeypatch.setenv("ITR_RUN_JOB", f"rules-weekly-{minute}")
    assert run([simulate("{time}")]).code == 0
    assert (tmp_path / f"{datetime.fromtimestamp(60 * minute):%H%M00}").exists()


def test_an_interrupted_step_goes_on_without_being_given_a_checkpoint(run, in_a_pod, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    trial().to_parquet("d.parquet")
    steps = [f"{{command: train, data: d.parquet, out: m, json: true, {QUICK}}}"]
    with monkeypatch.context() as patch:
        patch.setattr(running, "save_model", interrupt)
        assert run(steps).outcomes == ["train: Interrupted."]
    assert run(steps).json["resumed"]
    assert [each.name for each in Path(".itr-runs").glob("*/*")] == ["record.json"]


def test_runs_of_one_name_keep_out_of_each_others_way(run, in_a_pod, monkeypatch):
    trial().to_parquet("d.parquet")
    for registry in ("staging", "live"):
        steps = [f"{{command: retrain, data: d.parquet, registry: {registry}, {QUICK}}}"]
        assert run(steps).code == 0
    folders = list(Path(".itr-runs").iterdir())
    assert len(folders) == 2

    monkeypatch.setenv("ITR_RUN_ID", "by hand")
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.2)
    with ExitStack() as others:
        for each in folders:
            place = StoragePath.of(str(each / "itr-retrain"))
            others.enter_context(claims.claimed(place, place / "job"))
        assert "No new version" in run(steps).outcomes[0]


def test_a_failed_score_to_a_dated_path_leaves_no_draft(run, in_a_pod, tmp_path):
    trial().to_parquet("d.parquet")
    data = write_parts(trial(), tmp_path / "new", [300, 300])
    with open(max(Path(data).iterdir()), "r+b") as damaged:
        damaged.write(b"PAR1" + bytes(2000))
    train = f"{{command: train, data: d.parquet, out: m, {QUICK}}}"
    done = run([train, "{command: score, model: m, data: new, out: 's/{time}'}"])
    assert done.code != 0
    assert "Scoring" in done.err
    assert not list(tmp_path.glob("s/.*.partial-*"))


def test_a_run_that_can_keep_no_record_says_so_and_goes_on(run, in_a_pod, tmp_path):
    (tmp_path / ".itr-runs").touch()
    done = run([simulate("a")])
    assert done.code == 0
    assert "If this pod is lost, the run starts again" in done.err


@pytest.mark.slow
def test_a_run_outlives_an_upgrade_of_its_cluster(run, scheduler, other_code, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", scheduler)
    with dask.config.set({"scheduler-address": scheduler}):
        assert "Install the same version" in run([simulate("a")], cluster=False).refusal
        monkeypatch.setenv("ITR_RUN_OUTLIVES_CLUSTER", "1")
        done = run([simulate("a")], cluster=False)
    assert done.code == 0
    assert "goes on in its own pod" in done.err
