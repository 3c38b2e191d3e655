"""Trees as plain arrays, against XGBoost itself."""

import numpy as np
import pytest

import itr_dask
from itr_dask.engine import BoostSpec, Examples, Partitions, Trees, boost
from itr_dask.methods.losses import SquaredError
from itr_dask.policy.trees import PlainTrees
from tests.cohorts import BOOSTING, fit, scores, trial
from tests.processes import ROOT

STORED = sorted((ROOT / "tests" / "fixtures").rglob("*.ubj"))


def mixed(rows, seed, levels=40):
    """A number, a count, a category of few levels and one of many, all with gaps."""
    random = np.random.default_rng(seed)
    columns = [random.normal(size=rows).round(1), random.poisson(0.4, rows)]
    x = np.column_stack([*columns, *(random.integers(each, size=rows) for each in (3, levels))])
    return np.where(random.random(x.shape) < 0.1, np.nan, x).astype(np.float32)


@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize(
    ("params", "options"),
    [
        ({"max_depth": 6}, {}),
        ({"max_depth": 1}, {}),
        ({"gamma": 1e9}, {}),
        ({"gamma": 5, "max_depth": 8}, {"columns": (1, 3), "sparse": frozenset({1})}),
    ],
    ids=["deep", "stumps", "no split", "pruned, on some columns"],
)
def test_they_agree_to_the_last_bit(outputs, params, options):
    x, noise = mixed(2000, 0), np.random.default_rng(1).normal(size=(2000, outputs))
    target = noise + np.sin(np.nan_to_num(x, nan=2.0) @ np.arange(1, 5))[:, None]
    categorical = (False, False, True, True)
    spec = BoostSpec(
        SquaredError(outputs), {"n_estimators": 25} | params, categorical, 0, **options
    )
    trees = boost(spec, Partitions.of(Examples.of(x, target, np.ones(2000)))).first(20)
    plain = PlainTrees(trees.to_bytes(), trees.columns, trees.sparse)
    # Some values lie on the thresholds, and some levels were never seen.
    new = mixed(3000, 2, levels=70)
    for rows in (new, new[:1], np.nan_to_num(new)):
        np.testing.assert_array_equal(plain.predict(rows), trees.predict(rows))


def test_so_do_all_the_trees_that_releases_stored():
    assert len(STORED) > 30
    random = np.random.default_rng(0)
    for file in STORED:
        plain = PlainTrees(file.read_bytes(), None, frozenset())
        trees = Trees.holding(plain)
        kinds = np.array(trees.booster.feature_types or ["q"] * trees.booster.num_features())
        x = random.normal(size=(300, len(kinds))) * 10.0 ** random.integers(3, size=(300, 1))
        x = np.where(kinds == "c", random.integers(6, size=x.shape), x).astype(np.float32)
        x[random.random(x.shape) < 0.1] = np.nan
        np.testing.assert_array_equal(plain.predict(x), trees.predict(x))


@pytest.mark.parametrize("method", BOOSTING)
def test_a_few_rows_and_very_many_get_the_same_scores(method, tmp_path, monkeypatch):
    frame = trial().assign(arm=np.arange(600) % 3, site=[f"s{k % 7}" for k in range(600)])
    (trained := fit(frame, method=method)).save(tmp_path / "m")
    plain = scores(itr_dask.load(tmp_path / "m"), frame)
    monkeypatch.setattr("itr_dask.model.frames.BULK_ROWS", 0)
    monkeypatch.delattr(PlainTrees, "predict")
    np.testing.assert_array_equal(scores(itr_dask.load(tmp_path / "m"), frame), plain)
    np.testing.assert_array_equal(scores(trained, frame), plain)
