"""The paper's three algorithms, against its formulas and against properties they must have."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

from itr_dask.methods.common_effect import fit_common_effect
from itr_dask.policy.terms.design import Design
from itr_dask.regression.least_squares import CrossProducts
from tests.cohorts import BOOSTING, all_rows, error_rate, fit, load_cohort, scores, trial

PENALTY, RATE = 7.0, 0.5
STUMP = {"n_estimators": 1, "max_depth": 1, "learning_rate": RATE, "reg_lambda": PENALTY}


@pytest.fixture
def split():
    """One yes/no feature, so a tree has one split to make, and unequal allocation."""
    frame = trial(400, share=0.7)
    return frame.assign(x=(frame.x1 > 0).astype(float))[["x", "arm", "y"]]


def stump_scores(frame, method):
    rule = fit(frame, method=method, param=STUMP, propensity="0=0.3,1=0.7")
    return scores(rule, pd.DataFrame({"x": [0.0, 1.0]}))[:, 0]


def by_leaf(frame, values):
    return pd.Series(values).groupby(frame.x).sum().to_numpy()


def test_indirect_leaves_match_the_closed_form(split):
    def quality(rows):
        leaf = 2 * by_leaf(rows, rows.y - rows.y.mean()) / (PENALTY + 2 * by_leaf(rows, rows.x**0))
        return rows.y.mean() + RATE * leaf

    expected = quality(split[split.arm == 1]) - quality(split[split.arm == 0])
    assert stump_scores(split, "indirect") == pytest.approx(expected, rel=1e-5)


def test_direct_one_leaves_match_the_closed_form(split):
    weight, a = 1 / split.arm.map({0: 0.3, 1: 0.7}), 2 * split.arm - 1
    leaf = 2 * by_leaf(split, weight * 2 * split.y * a) / (PENALTY + 2 * by_leaf(split, weight))
    assert stump_scores(split, "direct-1") == pytest.approx(RATE * leaf, rel=1e-5)


def test_direct_two_leaves_match_the_closed_form(split):
    inverse, a = 1 / split.arm.map({0: 0.3, 1: 0.7}), 2 * split.arm - 1
    common = np.polyval(np.polyfit(split.x, split.y, 1, w=np.sqrt(inverse)), split.x)
    residual = (split.y - common) / split.y.std(ddof=0)
    # At a margin of zero, the deviance has slope -1 and curvature 1.
    pull, curvature = inverse * residual * a, inverse * residual.abs()
    leaf = by_leaf(split, pull) / (PENALTY + by_leaf(split, curvature))
    assert stump_scores(split, "direct-2") == pytest.approx(RATE * leaf, rel=1e-5)


@pytest.mark.parametrize("method", BOOSTING)
def test_the_rule_is_learned_whatever_the_unit_or_direction(method):
    frame = trial()
    options = {"method": method, "param": {"gamma": 0.5, "reg_alpha": 0.5, "max_depth": 2}}
    kilograms = fit(frame, **options)
    assert error_rate(kilograms) < 0.06
    grams = fit(frame.assign(y=frame.y * 1000), **options)
    factor = 1 if method == "direct-2" else 1000
    np.testing.assert_allclose(scores(grams, frame), factor * scores(kilograms, frame), rtol=1e-6)
    losses = fit(frame.assign(y=-frame.y), minimize=True, **options)
    np.testing.assert_array_equal(scores(losses, frame), scores(kilograms, frame))


@pytest.mark.parametrize("method", ["indirect", "direct-2"])
def test_shifting_the_outcome_changes_nothing(method):
    frame = trial()
    plain, shifted = (fit(frame.assign(y=frame.y + by), method=method) for by in (0, 1e4))
    np.testing.assert_allclose(scores(shifted, frame), scores(plain, frame), atol=1e-4)


@pytest.mark.parametrize("method", BOOSTING)
def test_a_weight_of_two_equals_a_repeated_row(method):
    frame = trial().round(1)
    twice = frame.x2 > 0.3
    # Weights are scaled to a mean of one, so penalties would differ between the two.
    param = {"n_estimators": 5, "max_depth": 2, "reg_lambda": 0, "min_child_weight": 0}
    weighted = fit(frame.assign(w=1 + twice), weight="w", method=method, param=param)
    repeated = fit(pd.concat([frame, frame[twice]]), method=method, param=param)
    np.testing.assert_allclose(scores(weighted, frame), scores(repeated, frame), atol=1e-4)


@pytest.mark.parametrize("method", BOOSTING)
def test_categories_booleans_and_gaps_decide_the_rule(method):
    random = np.random.default_rng(0)
    frame = trial(3000).drop(columns="x1")
    frame["site"] = random.choice(list("abcdef"), 3000)
    frame["smoker"] = random.random(3000) < 0.3
    frame["marker"] = np.where(random.random(3000) < 0.2, np.nan, random.random(3000))
    helped = (frame.site.isin(["b", "e"]) | frame.marker.isna()) & ~frame.smoker
    frame["y"] = np.where(frame.arm == helped, 1, -1) + random.normal(0, 0.5, 3000)
    assert (fit(frame, method=method).predict(frame) == helped).mean() > 0.99


def test_a_tie_goes_to_the_reference():
    frame = pd.DataFrame({"x": [0, 0, 1, 1] * 10, "arm": ["a", "b"] * 20, "y": [0, 0, 1, 1] * 10})
    for reference in "ab":
        assert set(fit(frame, method="indirect", reference=reference).predict(frame)) == {reference}


class TestCommonEffect:
    @pytest.fixture
    def rows(self, too_large_for_a_task):
        cohort = load_cohort(trial(share=0.7))
        assert len(cohort.blocks) > 1
        return cohort, all_rows(cohort)

    def test_linear_is_weighted_least_squares(self, rows):
        cohort, block = rows
        root, design = np.sqrt(block.ipw), np.c_[np.ones(len(block)), block.x]
        slopes = np.linalg.lstsq(design * root[:, None], block.y * root)[0]
        assert fit_common_effect(cohort, "linear")(block.x) == pytest.approx(design @ slopes)

    def test_mean_is_the_weighted_mean(self, rows):
        cohort, block = rows
        mean = np.average(block.y, weights=block.ipw)
        assert fit_common_effect(cohort, "mean")(block.x) == pytest.approx(mean)

    def test_the_lasso_from_sums_equals_scikit_learns(self, rows):
        cohort, block = rows
        design, weight = Design.of(cohort.info.features), block.ipw
        sums = CrossProducts.of(design, block.x, block.y[:, None], weight)
        plain = Lasso(0.08, tol=1e-10).fit(design.matrix(block.x)[:, 1:], block.y, weight)
        assert (plain.coef_ == 0).any()
        expected = np.r_[plain.intercept_, plain.coef_]
        assert sums.lasso([0.01, 0.08])[1][:, 0] == pytest.approx(expected, abs=1e-6)

    def test_lasso_serves_where_least_squares_has_too_few_rows(self):
        noise = pd.DataFrame(np.random.default_rng(1).normal(size=(2000, 130))).add_prefix("n")
        frame, new = trial(120).join(noise), trial(2000, seed=9).join(noise)
        with pytest.raises(ValueError, match="common_effect=lasso"):
            fit(frame)
        rule = fit(frame, param={"common_effect": "lasso"})
        assert (rule.predict(new) == (new.x1 > 0)).mean() > 0.9
