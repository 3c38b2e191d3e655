"""Scoring a pandas frame needs none of the libraries that training does."""

import subprocess
import sys

from tests.processes import ROOT

HEAVY = {"dask", "distributed", "matplotlib", "scipy", "sklearn", "xgboost"}
SCORING = """
import sys
import pandas as pd
import itr_dask

rows = pd.read_csv("rows.csv")
for name in ("auto", "doses", "three-arms"):
    rule = itr_dask.load(name)
    assert len(rule.predict(rows)) == len(rows) and rule.summary_ and repr(rule)
rule = itr_dask.load("auto")
rule.predict(rows, budget=0.2, cautious=True), rule.decision_function(rows), rule.details(rows)
print(*sys.modules)
"""


def test_a_loaded_rule_scores_without_them():
    folder = ROOT / "tests" / "fixtures" / "6f24d86"
    run = subprocess.run(
        [sys.executable, "-c", SCORING], cwd=folder, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert not HEAVY.intersection(run.stdout.split())
