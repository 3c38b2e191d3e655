"""One ordinary flaw at a time: the answer is right, or it is refused, or it is not trusted."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itr_dask
from itr_dask.diagnostics.influence import wide_intervals
from tests.cohorts import codes, grave, load_cohort, summary_of, trial

RANDOM = np.random.default_rng


def patients(rows=1500, seed=0, width=3):
    random = RANDOM(seed)
    frame = pd.DataFrame(random.normal(size=(rows, width))).add_prefix("v")
    return frame.assign(arm=random.integers(2, size=rows)), random.normal(size=rows)


def coin(chance, seed=9):
    return (RANDOM(seed).random(len(chance)) < chance) * 1


def covers(summary, truth):
    effect = summary["effects"]["1"]
    return summary["trusted"] and abs(effect["estimate"] - truth) < 2.5 * effect["se"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        lambda y, a: {"hours": a, "done": a * y},
        lambda y, a: {"before": a, "after": a + y},
        lambda y, a: {"height": a, "mass": y * a**2},
        lambda y, a: {"before": a.where(a < 8), "after": a * (1 + y / 100)},
    ],
    ids=["ratio", "difference", "power", "per cent with gaps"],
)
def test_an_outcome_in_parts_names_them(parts):
    d, noise = patients()
    d["y"] = 4 + 0.3 * d.arm + 0.5 * noise
    columns = parts(d.y, pd.Series(RANDOM(1).uniform(2, 9, len(d))))
    assert set(grave(summary_of(d.assign(**columns)))["possible-leak"]["columns"]) == set(columns)
    assert covers(summary_of(d.assign(**columns), exclude=list(columns)), 0.3)


def test_a_yes_no_outcome_that_two_features_decide():
    d, _ = patients()
    found = grave(summary_of(d.assign(y=d.v1 - d.v2 > 0.3)))
    assert found["possible-leak"]["columns"] == ["v1", "v2"]


def test_little_noise_is_no_leak_where_the_arm_still_matters():
    d, noise = patients()
    assert covers(summary_of(d.assign(y=5 * d.v0 + 0.5 * d.arm + 0.2 * noise)), 0.5)


@pytest.mark.slow
class TestRepeatedPatients:
    def stacked(self, **key):
        d, noise = patients(150, width=10)
        x, gaps = d.drop(columns="arm"), RANDOM(1).random((150, 10)) < 0.25
        copies = (x.mask(gaps, RANDOM(n).normal(size=gaps.shape)) for n in range(2, 6))
        return pd.concat(each.assign(arm=d.arm, y=d.v0 + noise, **key) for each in copies)

    @pytest.mark.parametrize("key", [{"person_no": range(150)}, {"case": range(7, 157)}, {}])
    def test_stacked_imputations(self, key):
        summary = summary_of(self.stacked(**key), method="indirect", tune=False)
        assert "repeated-patients" in grave(summary)
        assert summary["verdict"] == "single-arm"
        assert not set(key) & set(summary["features"])

    def test_the_advice_works(self):
        frame = self.stacked(pid=range(150))
        assert "--cluster pid" in grave(summary_of(frame))["repeated-patients"]["message"]
        assert covers(summary_of(frame, cluster="pid"), 0)

    def test_the_wrong_cluster_does_not_hide_them(self):
        frame = self.stacked().assign(imputation=np.arange(600) // 150)
        assert "repeated-patients" in grave(summary_of(frame, cluster="imputation"))

    def test_visits_that_share_only_an_excluded_key(self):
        d, noise = patients()
        d = d.assign(subject=[f"s{n // 5}" for n in d.index], arm=d.arm[d.index // 5].to_numpy())
        assert "repeated-patients" in grave(summary_of(d.assign(y=noise), exclude="subject"))

    def test_near_copies_with_no_equal_value(self):
        d, noise = patients(400, width=6)
        copies = pd.concat([d.assign(y=noise)] * 3, ignore_index=True)
        blurred = [name for name in copies if name != "arm"]
        copies[blurred] += RANDOM(1).normal(0, 0.1, (1200, 7))
        assert "repeated-patients" in grave(summary_of(copies))

    def test_a_site_with_features_of_its_own_is_no_patient(self):
        d, noise = patients()
        site = d.index % 100
        summary = summary_of(d.assign(y=noise, site_id=site, beds=site * 37 % 91))
        assert summary["trusted"]
        assert "site_id" in summary["features"]


class TestIdsThatConfound:
    def ramp(self, **column):
        d, noise = patients()
        late = d.index / len(d)
        d["arm"] = coin(0.15 + 0.7 * late)
        return d.assign(y=d.v0 + 3 * late - 0.3 * d.arm + noise, **column)

    @pytest.mark.parametrize(
        "stamp", [10**9 + RANDOM(1).integers(1, 999, 1500).cumsum(), np.arange(1500)]
    )
    def test_a_sorted_time_is_kept_in_any_row_order(self, stamp):
        frame = self.ramp(joined=stamp)
        for rows in (frame, frame.sample(frac=1, random_state=0)):
            summary = summary_of(rows, propensity="estimate")
            assert "joined" in summary["features"]
            assert covers(summary, -0.3)

    def test_a_sudden_change_of_practice(self):
        d, noise = patients()
        d["arm"] = coin(np.where(d.index < 750, 0.07, 0.93))
        frame = d.assign(y=d.index / 500 - 0.3 * d.arm + noise, line=d.index)
        assert "line" in summary_of(frame, propensity="estimate")["features"]

    def test_as_text_it_cannot_be_kept_and_is_grave(self):
        frame = self.ramp(ticket=[f"T{n:05}" for n in range(1500)])
        found = grave(summary_of(frame, propensity="estimate"))
        assert found["left-out-confounder"]["columns"] == ["ticket"]

    def test_a_numbering_of_rows_sorted_by_arm_stays_out(self):
        summary = summary_of(trial().sort_values("arm").assign(line=range(600)))
        assert summary["trusted"]
        assert "line" not in summary["features"]


class TestSuppliedPropensities:
    @pytest.fixture
    def frame(self):
        d, noise = patients()
        d["ps"] = np.where(RANDOM(1).random(len(d)) < 0.5, 0.75, 0.2)
        d["arm"] = coin(d.ps)
        return d.assign(y=3 * d.ps - 0.3 * d.arm + noise)

    @pytest.mark.parametrize("wrong", ["column:ps", "0=column:ps"])
    def test_the_refusal_names_the_call_that_is_right(self, frame, wrong):
        with pytest.raises(itr_dask.InputError, match="contradict") as refusal:
            summary_of(frame, propensity=wrong)
        call = re.search(r"`propensity` (\S+)", str(refusal.value))[1]
        assert call == "1=column:ps"
        assert covers(summary_of(frame, propensity=call), -0.3)

    def test_the_chance_of_the_arm_received_is_still_taken(self, frame):
        frame["ps"] = np.where(frame.arm, frame.ps, 1 - frame.ps)
        assert covers(summary_of(frame, propensity="column:ps"), -0.3)

    def test_figures_that_fit_no_reading_are_grave(self, frame):
        assert "propensity-mismatch" in grave(
            summary_of(frame.assign(ps=frame.ps**2), propensity="1=column:ps")
        )
        assert "propensity-mismatch" in grave(
            summary_of(trial(share=0.8), propensity="0=0.5,1=0.5")
        )


def test_no_effect_is_quoted_beside_a_leak():
    d, noise = patients(3000)
    d["arm"] = coin(np.select([d.v0 > 0.7, d.v0 < -0.7], [1, 0], 0.5))
    d["y"] = d.arm + noise
    found = grave(summary_of(d.assign(later=2 * d.y + 1), propensity="estimate"))
    assert "possible-leak" in found
    assert "the effect" not in found["no-overlap"]["message"]


def test_a_guideline_leaves_groups_without_an_arm():
    d, noise = patients(3000)
    d["arm"] = coin(np.select([d.v0 > 0.7, d.v0 < -0.7], [1, 0], 0.5))
    d["y"] = -1.5 * d.v0.clip(lower=0) ** 2 - d.v0 + 0.2 * d.arm + noise
    summary = summary_of(d, propensity="estimate")
    found = grave(summary)["no-overlap"]
    assert (found["columns"], summary["verdict"]) == (["v0"], "single-arm")
    rows = re.search(r"about (\d+) rows \S+ with high 'v0'.*?never got arm '0'", found["message"])
    assert int(rows[1]) == pytest.approx((d.v0 > 0.7).sum(), rel=0.1)
    low, high = re.search(r"arm '1' is \S+ \((\S+) to (\S+)\)", found["message"]).groups()
    assert float(low) < 0.2 < float(high)
    assert covers(summary_of(d, propensity="estimate", trim=True, clip=0.2), 0.2)


@pytest.mark.parametrize(("code", "rows"), [(9999, 1), (-99, 60), (-1, 20), (4321.5, 200)])
def test_a_wild_outcome_is_named(code, rows):
    d, noise = patients()
    found = grave(summary_of(d.assign(y=np.where(d.index < rows, code, 30 + noise))))
    assert f"is {code} in {rows} of the rows" in found["wild-outcome"]["message"]


@pytest.mark.parametrize(
    "outcome", [lambda z: np.exp(1.5 * z), lambda z: (z > 1) * (50 + z), lambda z: (3 * z).round()]
)
def test_a_skewed_or_coarse_outcome_is_not_wild(outcome):
    d, noise = patients()
    assert summary_of(d.assign(y=outcome(noise)))["trusted"]


def test_a_small_arm_with_no_buyer():
    d, noise = patients(2500)
    d["arm"] = coin(np.full(len(d), 0.96))
    d["y"] = d.arm * coin(np.full(len(d), 0.03), 3) * np.exp(3 + noise)
    assert "In arm '0'" in grave(summary_of(d))["few-events"]["message"]


def test_a_dominant_weight_is_the_only_cause_given():
    d, noise = patients()
    found = grave(summary_of(d.assign(y=noise, w=np.where(d.index == 3, 25_000, 1)), weight="w"))
    assert list(found) == ["dominant-weights"]
    assert "'w' is 25000" in found["dominant-weights"]["message"]


def test_a_wide_interval_names_the_model():
    d, noise = patients(6000)
    d["p"] = np.where(d.v0 > 0, 0.99, 0.01)
    summary = summary_of(d.assign(arm=coin(d.p), y=noise), propensity="1=column:p")
    assert "The propensity model" in codes(summary)["wide-interval"]
    cohort = load_cohort(trial())
    broken = cohort.whole(lambda b: b.with_outcome(expected=9 * b.x[:, :2].astype(float)))
    (found,) = wide_intervals(cohort.info, None, broken)
    assert "The outcome model" in found.message


@pytest.mark.slow
def test_checks_run_on_the_workers_too(client, too_large_for_a_task):
    d, noise = patients(width=6)
    d = pd.concat([d.assign(y=np.where(d.index == 7, 9999, noise))] * 2, ignore_index=True)
    d += RANDOM(1).normal(0, 0.01, d.shape) * d.columns.str.startswith("v")
    found = grave(summary_of(dd.from_pandas(d, 4), validate=False))
    assert {"wild-outcome", "repeated-patients"} <= set(found)


@pytest.mark.parametrize("group", [lambda d: d.v0 > 1.7, lambda d: d.ward == "w3"])
def test_a_small_group_that_is_always_treated(group):
    d, noise = patients(2000)
    d["ward"] = [f"w{n % 25}" for n in d.index]
    frame = d.assign(arm=d.arm.mask(group(d), 1), y=noise - 4 * group(d))
    assert (
        "never got arm '0'"
        in grave(summary_of(frame, propensity="estimate"))["no-overlap"]["message"]
    )


@pytest.mark.parametrize(
    ("scale", "code"), [(lambda z: 50 + 14 * z, 99), (lambda z: (3 + z).round().clip(1, 5), 8)]
)
def test_a_code_close_to_the_real_values(scale, code):
    d, noise = patients()
    found = grave(summary_of(d.assign(y=np.where(d.index < 90, code, scale(noise)))))
    assert f"is {code} in 90" in found["wild-outcome"]["message"]


def test_a_baseline_is_no_leak_but_a_noisy_change_score_is():
    d, noise = patients()
    assert covers(summary_of(d.assign(y=18 * d.v0 - 1.5 * d.arm + 3 * noise)), -1.5)
    after = 10 * d.v0 + 3 * d.arm + 5 * d.pop("v1")
    frame = d.assign(after=after, y=after - 10 * d.v0 + 1.2 * noise)
    assert "after" in grave(summary_of(frame, propensity="estimate"))["possible-leak"]["columns"]


def test_an_arm_without_events_is_described_as_such():
    d, noise = patients(400)
    seen = (d.arm == 1) & (noise < 1.5)
    frame = d.assign(y=np.where(seen, np.exp(noise) / 5, 3.0), cnsr=1 - seen)
    found = grave(summary_of(frame, censored="cnsr", horizon=2))["few-events"]
    assert "In arm '0', 'cnsr' shows the event in none of" in found["message"]
