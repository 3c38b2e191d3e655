"""A real client is killed or frozen before each write, rename, copy and deletion of a job."""

from signal import SIGKILL, SIGSTOP, SIGTERM

import pandas as pd
import pytest

import itr_dask
from itr_dask.registry.log import Registry
from itr_dask.storage import INCOMPLETE, StoragePath, claims
from tests.cohorts import fit, trial, write_parts
from tests.storage.harmed_client import launcher
from tests.storage.stored import files_under, restore

pytestmark = pytest.mark.slow

TRAINING = ["--treatment", "arm", "--outcome", "y", "--propensity", "randomized"]


@pytest.fixture(scope="module")
def clients(scheduler):
    with launcher(scheduler) as each:
        yield each


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    fit(trial()).save(folder / "model")
    for name, sizes in {"old": [10] * 3, "new": [20] * 2, "rival": [25] * 2}.items():
        write_parts(trial(sum(sizes)), folder / name, sizes)
    return folder


def scoring(inputs, cohort, out, *flags):
    return ["score", inputs / "model", inputs / cohort, "--out", out, *flags]


def rows_read(out):
    """By pandas, or None if that fails."""
    StoragePath.of(out).fs.invalidate_cache()
    try:
        return len(pd.read_csv(out) if out.endswith(".csv") else pd.read_parquet(out))
    except (FileNotFoundError, ValueError):
        return None


def hidden(store):
    return [name for name in files_under(store) if "/." in f"/{name}"]


@pytest.mark.parametrize(("name", "harm"), [("s", SIGKILL), ("s", SIGTERM), ("s.csv", SIGKILL)])
def test_replacing_scores(clients, itr, inputs, anywhere, name, harm):
    out = f"{anywhere}/{name}"
    assert itr(*scoring(inputs, "old", out)).code == 0
    before, job, seen = files_under(anywhere), scoring(inputs, "new", out, "--overwrite"), set()
    for code in clients.at_each_step(job, harm, lambda: restore(anywhere, before)):
        seen.add(rows := rows_read(out))
        assert code == -SIGKILL if harm == SIGKILL else (code, rows is None) == (130, False)
        # Even a run that is refused puts a whole result back, and removes the hidden copies.
        assert "exists already" in itr(*job[:-1]).refusal
        assert (rows_read(out) in (30, 40), hidden(anywhere)) == (True, [])
        assert (itr(*job).code, rows_read(out)) == (0, 40)
    assert seen == {30, 40} | ({None} if (name, harm) == ("s", SIGKILL) else set())


def test_writing_the_first_scores(clients, itr, inputs, anywhere):
    job = scoring(inputs, "new", out := f"{anywhere}/s")
    for _ in clients.at_each_step(job, SIGKILL, lambda: restore(anywhere, {})):
        rows = rows_read(out)
        assert (rows, itr(*job).code) in {(None, 0), (40, 2)}
        assert (rows_read(out), hidden(anywhere)) == (40, [])


@pytest.mark.parametrize("same_machine", [True, False])
def test_a_second_job_comes_at_each_step_of_the_first(
    clients, itr, inputs, anywhere, monkeypatch, same_machine
):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.4)
    if not same_machine:  # Then a frozen job looks dead.
        monkeypatch.setattr(claims, "_machine", lambda: "0" * 8)
    out = f"{anywhere}/s"
    assert itr(*scoring(inputs, "old", out)).code == 0
    before, first, seen = files_under(anywhere), scoring(inputs, "new", out, "--overwrite"), set()
    for _ in clients.at_each_step(first, SIGSTOP, lambda: restore(anywhere, before)):
        second = itr(*scoring(inputs, "rival", out, "--overwrite"))
        outcome = (clients.resume(), second.code, rows_read(out))
        assert outcome in {(0, 1, 40), (1, 0, 50), (0, 0, 40), (0, 0, 50)}
        assert second.code == 0 or "Another job is writing" in second.err
        assert (INCOMPLETE in StoragePath.of(out).names(), hidden(anywhere)) == (False, [])
        seen.add(outcome)
    assert ((0, 1, 40) if same_machine else (1, 0, 50)) in seen


def method_at(path):
    try:
        return itr_dask.load(path).summary_["method"]
    except itr_dask.InputError:
        return None


@pytest.mark.parametrize("earlier", [None, "direct-2"])
def test_saving_a_model(clients, itr, inputs, anywhere, earlier):
    out, options = f"{anywhere}/m", ["--method", "indirect", "--no-tune", "--no-validate"]
    if earlier:
        fit(trial()).save(out)
    before, seen = files_under(anywhere), set()
    job = ["train", inputs / "new", *TRAINING, *options, "--out", out]
    job += ["--overwrite"] if earlier else []
    for _ in clients.at_each_step(job, SIGKILL, lambda: restore(anywhere, before)):
        seen.add(found := method_at(out))
        assert itr(*job, *(["--overwrite"] if found and not earlier else [])).code == 0
        assert (method_at(out), len(files_under(anywhere))) == ("indirect", 3)
    assert seen == {earlier, "indirect"}


def test_adding_a_version(clients, itr, anywhere, tmp_path):
    options = [*TRAINING, "--method", "owl-linear", "--no-tune", "--outer-folds", 2]
    options += ["--registry", anywhere]
    for seed in (0, 1):
        trial(120, seed).to_parquet(tmp_path / f"{seed}.parquet")
    assert itr("retrain", tmp_path / "0.parquet", *options).code == 0
    registry, before, seen = Registry.at(anywhere), files_under(anywhere), set()
    job = ["retrain", tmp_path / "1.parquet", *options]
    for _ in clients.at_each_step(job, SIGKILL, lambda: restore(anywhere, before)):
        seen.add(len(registry.entries()))
        assert method_at(anywhere) == "owl-linear"
        assert itr(*job, "--json").json["version"] == 2
        stored = {name.split("/")[1] for name in files_under(anywhere) if name.count("/") > 1}
        assert stored == {entry.latest.folder for entry in registry.entries()}
        assert all(method_at(f"{anywhere}/versions/{name}") for name in stored)
    assert seen == {1, 2}
