"""Public trials and cohorts, which are kept outside the repository."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("ITR_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real_file(name):
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"{name} is not here; set ITR_REAL_DATA to the folder that holds it")
    return path
