"""Run many independent cases in parallel, and keep each result as it arrives."""

import json
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
RUNS, SCRIPTS = HERE / "runs", HERE / "scripts"
PEER_PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
RSCRIPT = HERE.parent / ".venv-peers" / "grf" / "bin" / "Rscript"


def run_cases(name, function, cases, processes=None):
    """`function(**case)` gives a dict. Cases already in runs/NAME.jsonl are not run again."""
    path = RUNS / f"{name}.jsonl"
    path.parent.mkdir(exist_ok=True)
    lines = path.read_text().splitlines() if path.exists() else []
    done = {json.dumps(row["case"], sort_keys=True): row for row in map(json.loads, lines)}
    keys = [json.dumps(case, sort_keys=True) for case in cases]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool, path.open("a") as file:
        pending = {pool.submit(function, **json.loads(key)): key for key in keys if key not in done}
        for future in as_completed(pending):
            if not future.exception():
                key = pending[future]
                done[key] = {"case": json.loads(key), "result": future.result()}
                print(json.dumps(done[key]), file=file, flush=True)
    # Only now, so that one failure loses no other result.
    for future in pending:
        future.result()
    return pd.DataFrame([done[key]["case"] | done[key]["result"] for key in keys])


def markdown(table):
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    cells = [["" if cell != cell else str(cell) for cell in row] for row in rows]
    return "\n".join("| " + " | ".join(row) + " |" for row in cells)
