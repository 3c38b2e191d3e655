import json

import numpy as np
import pytest
import xgboost

import itr_dask
from itr_dask.storage import StoragePath
from tests.cohorts import fit, scores, trial

FRAME = trial(300).assign(site=["a", "b", None] * 100)


@pytest.fixture(scope="module")
def rule():
    param = {"n_estimators": [5, 10], "max_depth": 2, "learning_rate": 0.3}
    return fit(FRAME, method="indirect", tune=True, validate=True, folds=2, param=param, seed=7)


@pytest.fixture
def saved(rule, tmp_path):
    rule.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_loaded_rule_is_the_saved_one(rule, saved):
    loaded = itr_dask.load(saved)
    np.testing.assert_array_equal(scores(loaded, FRAME), scores(rule, FRAME))
    assert loaded.summary_ == rule.summary_
    assert len(loaded.search_) == 2
    assert loaded.search_.equals(rule.search_)


def test_the_folder_holds_a_manifest_and_native_xgboost_files(rule, saved):
    manifest = json.loads((saved / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (1, 7)
    assert manifest["roles"]["treatment"] == "arm"
    assert manifest["schema"]["features"][3]["levels"] == ["a", "b"]
    assert manifest["versions"]["xgboost"] == xgboost.__version__
    others = [path for path in saved.iterdir() if path.name != "manifest.json"]
    rounds = {path.name: xgboost.Booster(model_file=path).num_boosted_rounds() for path in others}
    own = [rounds[member["file"]] for member in manifest["decision"]["members"]]
    assert own == [rule.summary_["params"]["n_estimators"]] * 2


def test_only_overwrite_replaces_a_model(saved):
    other = fit(FRAME)
    with pytest.raises(itr_dask.InputError, match="`overwrite`"):
        other.save(saved)
    other.save(saved, overwrite=True)
    assert itr_dask.load(saved).summary_["method"] == "direct-2"
    assert len(list(saved.iterdir())) == 2


def test_overwrite_spares_what_is_not_a_model(rule, tmp_path):
    (tmp_path / "notes.txt").write_text("keep me")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(itr_dask.InputError, match="not a model folder"):
            rule.save(path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "keep me"


def test_a_failed_write_leaves_nothing_or_the_earlier_model(saved, monkeypatch):
    write = StoragePath.write

    def fail_at_the_manifest(self, content):
        if self.path.endswith("manifest.json"):
            raise OSError("No space left on device")
        write(self, content)

    monkeypatch.setattr(StoragePath, "write", fail_at_the_manifest)
    for path in (saved, saved.parent / "new"):
        with pytest.raises(OSError, match="No space"):
            fit(FRAME).save(path, overwrite=True)
    assert list(saved.parent.iterdir()) == [saved]
    assert itr_dask.load(saved).summary_["method"] == "indirect"


def edit(folder, old, new):
    path = folder / "manifest.json"
    path.write_text(path.read_text().replace(old, new, 1))


def trees(folder):
    return next(folder.glob("*.ubj"))


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda f: trees(f).unlink(), "damaged: the file .* is missing"),
        (lambda f: trees(f).write_bytes(trees(f).read_bytes()[:99]), "damaged: .* cut short"),
        (lambda f: (f / "manifest.json").write_text('{"format'), "damaged: .* cannot be read"),
        (lambda f: (f / "manifest.json").write_text("[]"), "damaged: .* cannot be read"),
        (lambda f: (f / "manifest.json").unlink(), "it has no manifest.json"),
        (lambda f: edit(f, '"x1"', '"x2"'), "damaged: manifest.json was changed"),
        (lambda f: edit(f, '"format_version": 1', '"format_version": 99'), "newer .* Upgrade"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(saved, harm, message):
    harm(saved)
    with pytest.raises(itr_dask.InputError, match=message):
        itr_dask.load(saved)


def test_saving_keeps_hidden_files_foreign_manifests_and_links(rule, tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project" / ".env").write_text("keep me")
    (tmp_path / "link").symlink_to(tmp_path / "project")
    rule.save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "project" / ".env").read_text() == "keep me"
    assert itr_dask.load(tmp_path / "project").summary_ == rule.summary_
    (tmp_path / "manifest.json").write_text('{"name": "an app"}')
    with pytest.raises(itr_dask.InputError, match="not a model folder"):
        rule.save(tmp_path, overwrite=True)
