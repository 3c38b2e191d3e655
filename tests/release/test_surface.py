"""A program written against a release keeps working. Never regenerate a release's list."""

import pytest

from tests.processes import ROOT
from tests.release.surface import surface

pytestmark = pytest.mark.slow


def test_nothing_of_the_first_release_is_lost(itr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = (ROOT / "tests" / "fixtures" / "surface-d80e6d3.txt").read_text().splitlines()
    assert sorted(set(released) - surface(itr, tmp_path)) == []
