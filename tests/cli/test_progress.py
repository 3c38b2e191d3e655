"""A long job says how far it is, and about how long is left."""

import re

import dask
import pytest

from itr_dask.runtime import progress
from itr_dask.runtime.progress import announce, counting, expect, timed
from tests.cohorts import trial, write_parts


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def line(self, after):
            self.now += after
            return str(progress._timeline.get())

    monkeypatch.setattr(progress, "time", clock := Clock())
    with timed():
        yield clock


def test_finished_stages_set_the_pace(clock):
    announce("Reading", "read")
    assert clock.line(after=60) == "Reading"
    expect({"read": 1, "fit": 8, "check": 1})
    announce("Fitting", "fit")
    assert clock.line(after=120) == "Fitting (30% done, about 7 minutes left)"
    # Overdue, but never nearly done for long.
    assert clock.line(after=1080) == "Fitting (78% done, about 6 minutes left)"
    announce("Reading again", "read")
    assert clock.line(after=0) == "Reading again (78% done, about 6 minutes left)"


def test_a_count_that_spans_its_stage_sets_the_pace(clock):
    expect({"score": 1}, ("score",))
    announce("Scoring", "score")
    parts = counting("partitions", 4010)
    parts.reach(10)
    clock.now += 3600
    parts.reach(1010)
    wanted = "Scoring: 1,010 of 4,010 partitions (25% done, about 3.0 hours left)"
    assert clock.line(after=0) == wanted


@pytest.mark.slow
def test_a_log_has_the_rounds_and_the_time_left(itr, tmp_path, monkeypatch, too_large_for_a_task):
    monkeypatch.setattr(progress, "LOG_SECONDS", 1)
    monkeypatch.setitem(dask.config.config, "itr", {"checkpoint-seconds": 0.1})
    data = write_parts(trial(3000), tmp_path / "d", [3000])
    method = ["--method", "direct-2", "--no-tune", "--no-validate", "--param", "n_estimators=1500"]
    done = itr(
        "train", data, "--treatment", "arm", "--outcome", "y", *method, "--out", tmp_path / "m"
    )
    line = r"Fitting the final rule: [\d,]+ of 1,500 rounds \(\d+% done, about .* left\)"
    assert re.search(line, done.err)
