"""Set the results of `itr reproduce` beside the paper's.

    python -m benchmarks.paper_table STUDY_FOLDER PAPER_TABLES.csv

The second file has the columns scenario, n, p, method and error, from the paper's Tables 1 and 2.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import record
from benchmarks.resumable import markdown
from itr_dask.experiments.error_table import summarise_runs
from itr_dask.methods.catalogue import METHODS

NAMES = {
    "indirectboosting": "indirect",
    "directboosting-i": "direct-1",
    "directboosting-ii": "direct-2",
}
CELL = ["scenario", "n", "p"]


def main(study, tables):
    paper = pd.read_csv(tables)
    paper["method"] = paper["method"].str.lower().replace(NAMES)
    best = paper.groupby(CELL, as_index=False)["error"].min().assign(method="auto")
    paper = pd.concat([paper, best])[[*CELL, "method", "error"]].rename(columns={"error": "paper"})
    cells = summarise_runs(pd.read_csv(Path(study) / "runs.csv")).merge(paper)
    methods = [name for name in METHODS if name in set(cells["method"])]
    means = cells.groupby("method").agg(
        repeats=("repeats", "min"),
        ours=("error", "mean"),
        se=("error_se", lambda se: np.sqrt((se**2).sum()) / len(se)),
        paper=("paper", "mean"),
    )
    print(markdown(means.loc[methods].round(3).reset_index()), end="\n\n")
    cells["text"] = [
        f"{c.error:.3f} ({c.error_se:.3f}) / {c.paper:.3f}" for c in cells.itertuples()
    ]
    wide = cells.pivot(index=CELL, columns="method", values="text")
    for group in filter(None, (methods[:-5], methods[-5:])):
        print(markdown(wide[group].reset_index()), end="\n\n")
    behind = cells[cells["error"] > cells["paper"] + 0.03]
    print("More than 0.03 behind the paper:", markdown(behind[[*CELL, "method", "text"]]), sep="\n")


if __name__ == "__main__":
    record(lambda: main(*sys.argv[1:]))
