"""A program written against a release keeps working. Never regenerate a release's list."""

import pytest

from tests.processes import ROOT
from tests.release.surface import surface

pytestmark = pytest.mark.slow

RELEASES = ("d80e6d3", "6f24d86")


def test_nothing_of_a_release_is_lost(itr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = {
        line
        for release in RELEASES
        for line in (ROOT / "tests/fixtures" / f"surface-{release}.txt").read_text().splitlines()
    }
    codes = sorted(line.split()[1] for line in released if line.startswith("warning "))
    lost = sorted(released - surface(itr, tmp_path, codes))
    assert not lost, "\n".join(["Lost:", *lost])
