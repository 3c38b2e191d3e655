import numpy as np
import pytest

from itr_dask.policy.terms.box import Box, Condition
from itr_dask.regression.boxes.grid import Grid
from itr_dask.regression.boxes.search import find_boxes

NO_COLUMNS = slice(0, 0)


def features(rows, count=10, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, count)).astype(np.float32)


def search(x, truth, noise=1.0, categorical=(), smooth=NO_COLUMNS, start=()):
    """The boxes, and how far their sum is from the truth."""
    target = truth + noise * np.random.default_rng(1).normal(size=len(x))
    grid = Grid(x, [i in categorical for i in range(x.shape[1])], range(x.shape[1]))
    found = find_boxes(grid, target, np.ones(len(x)), x.T[smooth], start)
    return found.boxes, np.std(target - found.residual - truth)


def test_a_condition_changes_its_answer_at_each_edge():
    column = np.array([-3, -1, 0, 2, 5, np.nan], np.float32)
    between = Condition(0, (-1.0, 2.0), at_lowest=False, if_missing=True)
    assert between.holds(column).tolist() == [False, True, True, False, False, True]
    assert (between.negated().holds(column) != between.holds(column)).all()
    box = Box((between, Condition(1, (0.5,), False, False)), outside=-1, inside=3)
    assert box.values({0: column, 1: np.array([1, 1, 0, 1, 1, 1])}).tolist() == [
        -1,
        3,
        -1,
        -1,
        -1,
        3,
    ]


def test_the_sums_by_bin_equal_plain_ones():
    x = features(900, 3)
    x[:, 1], x[::5, 2] = x[:, 1] > 1.5, np.nan
    grid, values = Grid(x, [False] * 3, range(3)), features(900, 2, seed=2)
    for sums, bins in zip(grid.sums(values), grid.bins, strict=True):
        plain = [values[bins == each].sum(axis=0) for each in range(17)]
        np.testing.assert_allclose(sums, plain, atol=1e-3)


def test_a_corner_is_one_box_with_its_edges_and_its_coefficient():
    x = features(5000)
    inside = (x[:, 1] > 0.3) & (x[:, 4] < -0.2) & (np.abs(x[:, 7]) < 1)
    ((conditions, rise),), _ = search(x, 2.0 * inside)
    edges = {each.feature: each.edges for each in conditions}
    assert [*edges[1], *edges[4], *edges[7]] == pytest.approx([0.3, -0.2, -1, 1], abs=0.03)
    assert rise == pytest.approx(2, abs=0.15)


def test_three_thresholds_are_found_though_no_one_or_two_of_them_show():
    x = features(6000, 40)
    assert search(x, 0.4 * np.sign(x[:, 3] * x[:, 18] * (x[:, 31] - 0.1)))[1] < 0.13


def test_boxes_share_their_thresholds():
    x = features(2000)
    boxes, error = search(x, 4.0 * (((np.abs(x[:, :3]) > 1).sum(axis=1) >= 2) & (x[:, 3] > 0)))
    assert len({(each.feature, each.edges) for box, _ in boxes for each in box}) == 4
    assert error < 0.2


def test_gaps_levels_and_rare_codes():
    random, x = np.random.default_rng(3), features(6000)
    x[:, 0], x[:, 1] = random.integers(8, size=6000), random.random(6000) < 0.03
    x[random.random(6000) < 0.4, 2] = np.nan
    truth = 1.5 * np.isin(x[:, 0], [1, 4, 6]) * ~(x[:, 2] < 0.5) + 3.0 * x[:, 1] * (x[:, 5] > 0)
    assert search(x, truth, categorical=[0])[1] < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_noise_and_lines_get_no_box(seed):
    x = features(3000, 20, seed)
    uneven = 0.3 + 3 * (x[:, 5] > 1.3)
    assert search(x, 0.2 * (x[:, 0] - x[:, 1]), noise=uneven, smooth=slice(2))[0] == []


def test_a_start_from_fewer_rows_is_moved_and_extended():
    x, start = features(20_000), [(Condition(2, (0.62,), False, False),)]
    ((conditions, _),), _ = search(x, 1.0 * (x[:, 2] > 0.5) * (x[:, 6] < 0), start=start)
    assert [each.edges[0] for each in conditions] == pytest.approx([0.5, 0], abs=0.02)


def test_features_that_never_vary_or_are_always_missing():
    x = features(200, 3)
    x[:, 0], x[:, 1] = 7, np.nan
    assert search(x, 3.0 * (x[:, 2] > 0), noise=0)[1] < 1e-3
    assert search(x[:, :2], np.zeros(200), noise=0)[0] == []
