"""The search on a large cohort. Thresholds are lowered to reach it."""

import threading
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xgboost
from distributed import Client

import itr_dask
from itr_dask.cohort import Cohort, Effort, Fold
from itr_dask.engine import ClusterRunner, Placement
from itr_dask.methods import METHODS, cates
from itr_dask.regression import AdditiveFit
from itr_dask.search import halving
from tests.cohorts import BOOSTING, all_rows, error_rate, fit, load_cohort, resize, scores, trial
from tests.processes import running_cluster

GRID = {"n_estimators": [3, 20], "max_depth": [1, 2, 3], "learning_rate": [0.1, 0.3]}
ON_A_GRID = {"x1": 1, "x2": 1, "x3": 1}


@pytest.fixture
def halved(monkeypatch):
    resize(monkeypatch, large_rows=0, first_rung_rows=300, cell_rows=100, search_held_rows=1)


@pytest.fixture
def fits(monkeypatch):
    """The rows and the candidates of each fit of a search without a cluster."""
    seen, plain = [], halving._fit

    def spy(space, cohort, candidates):
        seen.append((all_rows(cohort), candidates))
        return plain(space, cohort, candidates)

    monkeypatch.setattr(halving, "_fit", spy)
    return seen


def corner(rows):
    """Arm 1 is better in one octant alone, which stumps cannot tell."""
    frame = trial(rows)
    benefit = np.where((frame[["x1", "x2", "x3"]] > -0.3).all(axis=1), 2, -1)
    noise = np.random.default_rng(1).normal(size=rows)
    return frame.assign(y=benefit * (frame.arm - 0.5) + noise).round(ON_A_GRID)


def test_the_table_holds_the_papers_value_and_the_rows_of_each_fit(halved, fits):
    frame, known = corner(9000), {"method": "indirect", "propensity": "0=0.5,1=0.5"}
    rule = fit(frame, tune=True, folds=3, param=GRID, **known)
    table, held = rule.search_, frame[Fold(0, 3).holds(all_rows(load_cohort(frame)))]
    assert table["rows"].value_counts().to_dict() == {375: 8, 1500: 2, 6000: 2}
    last = {(c["max_depth"], c["learning_rate"]): rows for rows, batch in fits for c in batch}
    for setting in table.to_dict("records"):
        value, count = setting.pop("value"), setting.pop("rows")
        rows = last[setting["max_depth"], setting["learning_rate"]].row
        assert len(rows) == pytest.approx(count, rel=0.1)
        assert not set(rows) & set(held.index)
        followed = fit(frame.iloc[rows], param=setting, **known).predict(held) == held.arm
        assert value == pytest.approx(held.y[followed].mean(), abs=0.003)
    best = table.loc[table["value"][table["rows"] == 6000].idxmax()].drop(["value", "rows"])
    assert rule.summary_["params"] == best.to_dict()
    assert best["max_depth"] > 1


def test_a_dropped_setting_is_not_chosen_though_its_value_is_the_highest(halved, monkeypatch):
    def with_a_lucky_loser(*arguments):
        raced = halving.race(*arguments)
        raced.sums[np.argmin(raced.rows), :, 0] += 1e6
        return raced

    monkeypatch.setattr("itr_dask.search.tuning.race", with_a_lucky_loser)
    rule = fit(corner(9000), tune=True, param=GRID)
    table = rule.search_.set_index(list(GRID))
    assert table["rows"][table["value"].idxmax()] < table["rows"].max()
    assert table["rows"][tuple(map(rule.summary_["params"].get, GRID))] == table["rows"].max()


@pytest.mark.parametrize(
    ("largest_sample", "listed", "final"),
    [(3000, [20, 10, 40], 20), (3000, [10, 100], 10), (6000, [10, 20], 10)],
)
def test_a_cohort_that_far_outgrows_the_samples_gets_up_to_twice_the_rounds(
    halved, monkeypatch, largest_sample, listed, final
):
    def best_at_ten(*arguments):
        raced = halving.race(*arguments)
        raced.sums[:, listed.index(10), 0] += 1e6
        return raced

    resize(monkeypatch, testable_rows=largest_sample)
    monkeypatch.setattr("itr_dask.search.tuning.race", best_at_ten)
    rule = fit(corner(12_000), tune=True, param=GRID | {"n_estimators": listed})
    assert rule.summary_["params"]["n_estimators"] == final


def test_coarse_bins_only_rank_the_candidates(halved, fits):
    rule = fit(corner(9000), tune=True, folds=3, param=GRID)
    bins = {(len(rows) > 5000, each["max_bin"]) for rows, batch in fits for each in batch}
    assert bins == {(False, 64), (True, 256)}
    assert rule.summary_["params"]["max_bin"] == 256


def test_bins_that_are_searched_stay_as_given(halved, fits):
    fit(corner(9000), tune=True, folds=3, param=GRID | {"max_bin": [100, 200]})
    assert {each["max_bin"] for _, batch in fits for each in batch} == {100, 200}


def test_the_rows_are_stored_and_shown(halved, itr, tmp_path):
    rule = fit(corner(9000), tune=True, param=GRID)
    rule.save(tmp_path / "m")
    pd.testing.assert_frame_equal(itr_dask.load(tmp_path / "m").search_, rule.search_)
    assert itr("report", tmp_path / "m", "--out", tmp_path / "r.html", cluster=False).code == 0
    assert "Rows fitted on" in (tmp_path / "r.html").read_text()


def test_minimize_keeps_the_candidates_with_the_lowest_values(halved):
    frame = corner(9000)
    gains = fit(frame, tune=True, param=GRID).search_
    losses = fit(frame.assign(y=-frame.y), minimize=True, tune=True, param=GRID).search_
    pd.testing.assert_frame_equal(losses, gains.assign(value=-gains["value"]))


@pytest.mark.parametrize("rare", ["arm", "event"])
def test_no_sample_is_too_small_for_a_rare_arm_or_event(halved, fits, rare):
    frame = trial(12_000, share=0.04 if rare == "arm" else 0.5)
    frame["y"] = frame.y > (1 if rare == "arm" else 2.9)
    fit(frame, tune=True, param=GRID)
    cells = [pd.crosstab(rows.arm, rows.y).to_numpy().min() for rows, _ in fits]
    assert min(cells) > 70
    assert len({len(rows) for rows, _ in fits}) <= 2


@pytest.mark.parametrize("fewest", [0, 40_000, 700_000, 10**9])
@pytest.mark.parametrize("rows", [100_000, 2_000_000, 20_000_000])
@pytest.mark.parametrize("candidates", [1, 2, 6, 500])
def test_rungs_grow_in_rows_and_start_with_every_candidate(rows, candidates, fewest):
    rungs = Effort(rows, 50, 0, 0).search_rungs(rows // 2, candidates, fewest)
    assert rungs[0].candidates == candidates
    assert min(fewest, rows // 2) <= rungs[0].rows <= rungs[-1].rows <= rows // 2
    assert rungs[-1].rows >= min(rows // 4, 1_000_000)
    for smaller, larger in combinations(rungs, 2):
        assert 2 * smaller.rows <= larger.rows
        assert smaller.candidates > larger.candidates


def test_the_last_fit_of_the_search_is_validated_on_rows_that_it_never_saw(
    halved, fits, monkeypatch
):
    resize(monkeypatch, testable_rows=3000)
    monkeypatch.setattr(type(METHODS["direct-2"]), "fit_without", None)
    frame = corner(12_000)
    summary = fit(frame, tune=True, validate=True, param=GRID).summary_
    tested = np.flatnonzero(Fold(0, 4).holds(all_rows(load_cohort(frame))))
    assert not any(set(rows.row) & set(tested) for rows, _ in fits)
    assert summary["gain"]["low"] < 2 * 0.65**3 < summary["gain"]["high"] + 0.05


@pytest.mark.parametrize("method", ["direct-1", "direct-2"])
def test_a_fold_as_weights_gives_the_fit_without_its_rows(method):
    cohort, fold = load_cohort(corner(3000)), Fold(1, 3)
    params = {"n_estimators": 10, "max_depth": 3, "common_effect": "linear"}
    huge = cohort.with_info(placement=replace(cohort.info.placement, uncopied_rows=0))
    spoilt = huge.map(lambda b: b.with_outcome(value=np.where(fold.holds(b), 50.0, b.y)))
    x = all_rows(cohort).x
    copied, weighted = (METHODS[method].fit_without(fold, c, params) for c in (cohort, spoilt))
    assert [METHODS[method]._weighs_folds(each.info) for each in (cohort, huge)] == [False, True]
    np.testing.assert_allclose(weighted.predict(x), copied.predict(x), atol=1e-5)


@pytest.mark.parametrize("shared", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", BOOSTING)
def test_candidates_on_one_matrix_equal_separate_fits(
    request, too_large_for_a_task, method, shared
):
    frame = corner(3000).assign(arm=lambda f: f.arm + (f.index % 5 == 0) * (2 - f.arm))
    runner = ClusterRunner(request.getfixturevalue("client")) if shared else None
    cohort, here = load_cohort(frame, runner), load_cohort(frame)
    base = {"max_depth": 3, "learning_rate": 0.3, "reg_lambda": 1, "common_effect": "linear"}
    changes = [{}, {"max_depth": 1}, {"common_effect": "mean"}, {"learning_rate": 0.1}]
    candidates = [base | change for change in [*changes, {"reg_lambda": 90, "max_depth": 4}]]
    paths, x = METHODS[method].fit_each(cohort, candidates, [8, 2, 5]), all_rows(here).x
    for params, path in zip(candidates, paths, strict=True):
        for rounds, found in zip([8, 2, 5], cates(path, x), strict=True):
            alone = METHODS[method].fit(here, params | {"n_estimators": rounds})
            np.testing.assert_allclose(found, alone.predict(x), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        [{"reg_lambda": 0}, {}, {"max_depth": 2}],
        [{"subsample": 0.5}, {"subsample": 0.7}, {}, {"colsample_bytree": 0.5}],
    ],
    ids=["after one that diverges", "after one that samples"],
)
def test_a_candidate_of_a_shared_fit_does_not_depend_on_those_before(
    client, too_large_for_a_task, changes
):
    frame, method = corner(3000), METHODS["direct-2"]
    cohort, x = load_cohort(frame, ClusterRunner(client)), all_rows(load_cohort(frame)).x
    base = {"max_depth": 5, "learning_rate": 1, "reg_lambda": 1, "min_child_weight": 0}
    base |= {"subsample": 1, "colsample_bytree": 1, "common_effect": "linear"}
    candidates = [base | change for change in changes]
    paths = method.fit_each(cohort, candidates, [60])
    assert "subsample" in changes[0] or np.abs(paths[0][0].predict(x)).max() > 1e6
    for params, (found,) in zip(candidates[1:], paths[1:], strict=True):
        alone = method.fit(cohort, params | {"n_estimators": 60})
        assert (np.sign(found.predict(x)) == np.sign(alone.predict(x))).mean() > 0.99


def count_matrices():
    plain, xgboost.built = xgboost.QuantileDMatrix._init, 0

    def counting(*arguments, **options):
        xgboost.built += 1
        xgboost.QuantileDMatrix.plain_init = plain
        return plain(*arguments, **options)

    xgboost.QuantileDMatrix._init = counting


def matrices_counted():
    xgboost.QuantileDMatrix._init = xgboost.QuantileDMatrix.plain_init
    return xgboost.built


@pytest.mark.slow
def test_a_worker_builds_one_matrix_for_all_candidates(client, too_large_for_a_task, monkeypatch):
    resize(monkeypatch, search_held_rows=1)
    client.run(count_matrices)
    fit(trial(3000), tune=True, param=GRID)
    # The other is that of the final fit.
    assert list(client.run(matrices_counted).values()) == [2, 2]


def test_groups_go_by_the_size_of_the_rows_and_not_by_memory():
    def groups(rows, workers):
        (count,) = {Placement(rows, 50, workers, gb * 1e9).worker_groups(rows) for gb in (1, 64)}
        return count

    assert groups(500_000, 8) == 4
    assert groups(500_000, 3) == 1
    assert groups(1_000_000, 8) == 2
    assert groups(5_000_000, 8) == 1
    assert groups(5_000_000, 50) == 3


@pytest.mark.slow
def test_eight_workers_run_candidates_at_once_on_separate_groups(
    tmp_path, halved, too_large_for_a_task, monkeypatch
):
    import xgboost.dask

    frame, options = corner(9000), {"tune": True, "param": GRID}
    alone = fit(frame, **options)
    # A fit starts only once all of its rung have reserved their workers.
    meetings = {3: threading.Barrier(3), 2: threading.Barrier(2), 1: threading.Barrier(1)}
    stages, plain, plain_batches = defaultdict(list), xgboost.dask.train, Cohort.in_batches
    rung = []

    def in_batches(cohort, job, items, rows):
        rung[:] = rows, min(len(items), 3)
        return plain_batches(cohort, job, items, rows)

    def train(client, **given):
        stages[rung[0]].append(set(given["dtrain"].worker_map))
        meetings[rung[1]].wait(60)
        return plain(client, **given)

    monkeypatch.setattr(Cohort, "in_batches", in_batches)
    monkeypatch.setattr(xgboost.dask, "train", train)
    with running_cluster(tmp_path, workers=8) as address, Client(address):
        rule = fit(frame, **options)
    sizes = [sorted(map(len, groups)) for groups in stages.values()]
    # The last is the final fit.
    assert sizes == [[2, 3, 3], [4, 4], [8, 8]]
    assert all(len(set.union(*groups)) == 8 for groups in stages.values())
    pd.testing.assert_frame_equal(rule.search_, alone.search_, atol=2e-3)
    np.testing.assert_allclose(scores(rule, frame), scores(alone, frame), atol=1e-4)


def test_a_small_cohort_keeps_the_exhaustive_search():
    rule = fit(trial(), tune=True, folds=2, param=GRID)
    assert "rows" not in rule.search_
    assert error_rate(rule) < 0.05


@pytest.mark.parametrize("many_matter", [False, True])
def test_the_final_fit_leaves_out_only_features_that_the_rule_does_not_need(
    halved, monkeypatch, many_matter
):
    resize(monkeypatch, testable_rows=3000)
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.choice([-1, 1], (16_000, 14))).add_prefix("x")
    # No additive model finds these, and none of them stands out.
    products = sum(x[f"x{i}"] * x[f"x{i + 1}"] * x[f"x{i + 2}"] for i in range(1, 12))
    benefit, arm = x.x0 + many_matter * products, random.integers(2, size=16_000)
    frame = x.assign(arm=arm, y=benefit * (arm - 0.5) + random.normal(size=16_000))
    monkeypatch.setattr(AdditiveFit, "clear_features", lambda *_: {0})
    param = {"n_estimators": [40], "max_depth": [5, 6], "learning_rate": [0.3]}
    rule = fit(frame, tune=True, validate=True, param=param)
    (member,) = rule._fitted.policy.decision.members
    assert member.trees.columns == (None if many_matter else (0,))
    assert np.mean(rule.predict(frame)[benefit != 0] == (benefit > 0)[benefit != 0]) > 0.85
