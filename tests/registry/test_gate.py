"""Exports that must not replace the current rule, and honest ones that must."""

import re

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import itr_dask
from tests.cohorts import codes, trial
from tests.registry.test_registry import retrain

pytestmark = pytest.mark.slow

LINEAR = {"method": "q-learning"}


def export(rows=2400):
    """Arm 1 helps by x1 where x2 < 0, and harms elsewhere."""
    frame, noise = trial(rows), np.random.default_rng(1).normal(size=rows)
    return frame.assign(
        y=frame.x3 + frame.arm * np.where(frame.x2 < 0, 2 * frame.x1, -1.5) + noise, pid=range(rows)
    )


def as_format_1(registry):
    """Take out what a released registry did not record."""
    (path,) = registry.glob("versions/*/training-rows.parquet")
    table = pq.read_table(path).drop_columns(["received", "outcome"])
    pq.write_table(table.replace_schema_metadata({"share": "1.0"}), path)


SPOILT = {
    "changed arm": lambda f: f.assign(arm=1 - f.arm),
    "changed arm,": lambda f: f.assign(arm=f.arm.mask(f.x3 > 0.6, 1 - f.arm)),
    "opposite outcome": lambda f: f.assign(y=-f.y),
    "another outcome": lambda f: f.assign(y=np.roll(f.y, 1)),
    "going by 'x2'": lambda f: f[f.x2 < 0],
    "going by 'x3'": lambda f: export(6000)[2400:].query("x3 > 0"),
}


@pytest.mark.parametrize("released", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("key", [{"id": "pid"}, {"exclude": "pid"}])
def test_a_spoilt_export_is_refused_and_a_larger_one_promoted(tmp_path, key, released):
    retrain(export(6000)[:2400], tmp_path, **LINEAR, **key)
    if released:
        as_format_1(tmp_path)
    for reason, spoil in SPOILT.items():
        result = retrain(spoil(export(6000)[:2400]), tmp_path, **LINEAR, **key)
        assert (result["promoted"], result["current"]) == (False, 1)
        assert reason in result["reason"]
    corrected = export(6000).assign(y=lambda f: f.y.mask(f.index % 100 == 0, 0.0))
    result = retrain(corrected, tmp_path, **LINEAR, **key)
    assert (result["promoted"], result["comparison"]["rows_seen_by_current"]) == (True, 2400)


def test_an_export_that_takes_in_other_kinds_of_patient_has_lost_nobody(tmp_path):
    retrain(export(9000).query("x3 < -0.5"), tmp_path, **LINEAR, id="pid")
    assert "no longer covers" not in retrain(export(9000), tmp_path, **LINEAR, id="pid")["reason"]


def test_a_flipped_event_flag_is_refused_and_longer_follow_up_is_not(tmp_path):
    frame = trial(1500).assign(pid=range(1500))
    time = np.random.default_rng(1).exponential(np.exp(frame.y / 2))
    ends = np.random.default_rng(2).uniform(0, 4, 1500)

    def until(end):
        return frame.assign(y=np.minimum(time, end), died=time <= end)

    options = {"event": "died", "horizon": 2, "id": "pid", **LINEAR}
    retrain(until(ends), tmp_path, **options)
    assert (
        "another outcome"
        in retrain(until(ends).eval("died = ~died"), tmp_path, **options)["reason"]
    )
    assert retrain(until(ends + 1), tmp_path, **options)["promoted"]


@pytest.mark.parametrize("ids", ["new", "reused", None])
def test_strangers_with_coarse_features_are_not_training_rows(tmp_path, ids):
    def coins(seed):
        frame = pd.DataFrame(
            np.random.default_rng(seed).integers(2, size=(1500, 9)),
            columns=[*"abcdefg", "arm", "y"],
        )
        return frame.assign(pid=frame.index + 1500 * seed * (ids == "new")) if ids else frame

    options = {"id": "pid"} if ids else {}
    retrain(coins(1), tmp_path, **options)
    comparison = retrain(coins(2), tmp_path, **options)["comparison"]
    assert comparison["rows_seen_by_current"] == 0
    assert comparison["difference"]["low"] < 0 < comparison["difference"]["high"]


def test_an_untrusted_first_version_does_not_become_current(itr, tmp_path):
    registry, options = tmp_path / "r", {"propensity": "0=0.5,1=0.5", **LINEAR}
    first = retrain(trial(share=0.8), registry, **options)
    assert (first["promoted"], first["current"], first["trusted"]) == (False, None, False)
    assert retrain(trial(share=0.8), registry, **options)["unchanged"]
    with pytest.raises(itr_dask.InputError, match=r"No version .* is current"):
        itr_dask.load(registry)
    assert "propensity-mismatch" in itr("registry", "list", registry, cluster=False).out
    assert itr("report", registry, "--out", tmp_path / "r.html", cluster=False).code == 0
    accepted = retrain(trial(share=0.8), registry, accept="propensity-mismatch", **options)
    assert (accepted["version"], accepted["current"]) == (2, 2)
    later = retrain(trial(3000, 1, share=0.8), registry, **options)
    assert (later["promoted"], later["current"]) == (False, 2)
    assert "not trusted" in later["reason"]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda f: f.assign(arm=1 - f.arm), "changed arm"),
        (lambda f: f.assign(y=-f.y), "opposite outcome"),
        (lambda f: f.assign(x1=f.x2, x2=f.x1), "features for which"),
        (lambda f: f, "not worse|is better"),
    ],
)
def test_rounding_hides_no_contradiction(tmp_path, spoil, reason):
    retrain(export(4000)[:2000], tmp_path, **LINEAR, id="pid")
    result = retrain(spoil(export(4000)).round(3), tmp_path, **LINEAR, id="pid", margin=0.1)
    assert re.search(reason, result["reason"])


def test_without_an_id_a_fine_outcome_marks_the_patient(tmp_path):
    frame = export().drop(columns="pid")
    retrain(frame, tmp_path, **LINEAR)
    swapped = frame.assign(arm=1 - frame.arm).round({"x1": 2})
    assert "changed arm" in retrain(swapped, tmp_path, **LINEAR)["reason"]


def test_a_reversed_rule_among_strangers_is_promoted_with_a_warning(tmp_path):
    retrain(trial(), tmp_path, **LINEAR)
    assert "rule-changed" not in codes(retrain(trial(2000, 1), tmp_path, **LINEAR))
    result = retrain(trial(seed=2).assign(arm=lambda f: 1 - f.arm), tmp_path, **LINEAR)
    assert result["promoted"]
    assert "rule-changed" in codes(result)


def test_prescribers_whom_the_rule_does_not_use_may_come_and_go(tmp_path):
    frame = export(6000)
    doctors = pd.Series(np.where(frame.pid % 5, frame.pid % 1500, -(frame.pid % 200) - 1))
    retrain(frame.assign(doctor="d" + doctors.astype(str)), tmp_path, **LINEAR, id="pid")
    renamed = doctors.astype(str).str.replace("-", "new")
    result = retrain(frame.assign(doctor="d" + renamed), tmp_path, **LINEAR, id="pid")
    assert "no longer covers" not in result["reason"]


def test_a_refusal_says_what_is_wrong_with_a_column(tmp_path):
    frame = trial(2000)
    retrain(frame, tmp_path, **LINEAR)
    spoilt = {
        "'x1' is missing in 60% of the rows (in training, 0%)": frame.x1.mask(frame.index < 1200),
        "'x1' lies far outside its training range (-1 to 1) in 100% of the rows": frame.x1 + 10,
        "times what it was in training, as in another unit": frame.x1 / 100,
    }
    for reason, column in spoilt.items():
        said = retrain(frame.assign(x1=column), tmp_path, **LINEAR)["reason"]
        assert reason in re.sub(r"0\.99\d+", "1", said)
