import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream
from scipy import stats

from tests.cohorts import all_rows, codes, load_cohort, observational, trial

ROLES = ["--treatment", "arm", "--outcome", "y"]


def compare(itr, frame, folder, *options):
    frame.to_parquet(folder / "d.parquet")
    return itr("compare", folder / "d.parquet", *ROLES, *options)


def test_the_protocol_against_a_plain_calculation(itr, tmp_path):
    frame = trial(300, noise=6)
    options = ["--methods", "q-learning", "--repeats", 3, "--propensity", "randomized", "--json"]
    result = compare(itr, frame, tmp_path, *options).json
    cohort, x = load_cohort(frame), np.c_[np.ones(300), frame[["x1", "x2", "x3"]]]
    inverse = 1 / frame.arm.map(frame.arm.value_counts(normalize=True))
    values, p_values = [], []
    for rows in (cohort, cohort.shuffled(2), cohort.shuffled(3)):
        fold, matches = all_rows(rows).unit % 10, np.zeros(300, dtype=bool)
        for k in range(10):
            arms = [(fold != k) & (frame.arm == arm) for arm in (0, 1)]
            slopes = [np.linalg.lstsq(x[arm], frame.y[arm])[0] for arm in arms]
            here = (fold == k) & ((x @ (slopes[1] - slopes[0]) > 0) == frame.arm)
            values.append(np.average(frame.y[here], weights=inverse[here]))
            matches |= here
        groups = frame.y[matches], frame.y[~matches]
        p_values.append(stats.ttest_ind(*groups, equal_var=False, alternative="greater").pvalue)
    row = result["methods"]["q-learning"]
    assert len(set(p_values)) == 3
    assert row["value_mean"] == pytest.approx(np.mean(values))
    assert row["value_sd"] == pytest.approx(np.std(values, ddof=1))
    assert row["median_p_value"] == pytest.approx(np.median(p_values))
    assert row["significant_share"] == np.mean(np.less(p_values, 0.05))
    treated = result["single_arms"]["1"]
    assert treated["value_mean"] == pytest.approx(frame.y[frame.arm == 1].mean(), abs=0.05)
    assert "welch-unreliable" not in codes(result)


@pytest.mark.slow
def test_all_methods_are_tuned_across_the_workers(itr, client, tmp_path):
    small = ["--param", "max_depth=2", "--param", "n_estimators=5,20", "--repeats", 1]
    folds = ["--outer-folds", 2, "--folds", 2, "--propensity", "randomized"]
    with get_task_stream(client) as stream:
        run = compare(itr, trial(400), tmp_path, *small, *folds)
    rows = [line.split()[0] for line in run.out.splitlines() if "100%" in line]
    assert {"indirect", "direct-1", "direct-2", "q-learning", "l1-pls", "owl-rbf"} <= set(rows)
    assert "arm 0 for all" in run.out
    assert len({task["worker"] for task in stream.data if "run_job" in str(task["key"])}) == 2


def test_it_says_where_welchs_test_misleads(itr, tmp_path):
    frame = observational(1500)
    frame = pd.concat([frame[frame.arm == 0], frame[frame.arm == 1][:300]])
    result = compare(itr, frame, tmp_path, "--methods", "q-learning", "--repeats", 1, "--json").json
    assert "ignores confounding and unequal allocation" in codes(result)["welch-unreliable"]


@pytest.mark.slow
def test_a_method_that_cannot_take_the_cohort_is_left_out_unless_named(itr, tmp_path):
    frame = trial(300).assign(arm=[0, 1, 2] * 100)
    quick = ["--no-tune", "--outer-folds", 2, "--repeats", 1, "--propensity", "randomized"]
    result = compare(itr, frame, tmp_path, *quick, "--json").json
    assert "owl-rbf" in codes(result)["method-left-out"]
    assert "owl-rbf" not in result["methods"]
    assert "2 arms" in compare(itr, frame, tmp_path, *quick, "--methods", "owl-rbf").refusal
