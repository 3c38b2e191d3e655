"""Jobs on cohorts that the workers cannot hold, beside the same on 20,000,000 rows in memory.

python -m benchmarks.beyond_memory

Run it as root on a quiet Linux machine, with 90 GB free in the temporary folder. Each worker runs
in a control group that caps its memory, page cache included, so the disk is really read.
"""

import argparse
import json
import os
import shutil
import sys
import threading
import time

import pandas as pd

from benchmarks import speed
from benchmarks.cluster import Cluster, start_training
from benchmarks.pages import record
from benchmarks.processes import peak_gb
from benchmarks.resumable import RUNS, markdown

IN_MEMORY = 20_000_000, 9
# Each job's cohort and options, and its rows and GB a worker on disk.
JOBS = {
    "auto": ("smooth", speed.TRIAL, 100_000_000, 2),
    "rough": ("rough", "", 40_000_000, 3),
    "direct-2": ("smooth", f"{speed.TRIAL} --method direct-2", 40_000_000, 3),
    "indirect": ("smooth", f"{speed.TRIAL} --method indirect", 12_000_000, 1.5),
    "direct-1": ("smooth", f"{speed.TRIAL} --method direct-1", 12_000_000, 1.5),
}


def first_rows(kind, rows):
    """The first files of the largest cohort of a kind."""
    most = max(size for own, _, size, _ in JOBS.values() if own == kind)
    whole = speed.cohort(most) if kind == "smooth" else speed.rough_cohort("three_way", most)
    (folder := speed.FOLDER / f"{kind}-first-{rows}").mkdir(exist_ok=True)
    for file in sorted(whole.glob("*.parquet"))[: rows // speed.FILE_ROWS]:
        if not (folder / file.name).exists():
            (folder / file.name).hardlink_to(file)
    return folder


def forget_pages(folder):
    """Else the source would be read from a cache that no cap counts."""
    for path in folder.iterdir():
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def run(name, rows, gigabytes):
    kind, options = JOBS[name][:2]
    forget_pages(data := first_rows(kind, rows))
    with Cluster(2, gigabytes, caps=True) as cluster:
        started, used, lines = time.perf_counter(), [shutil.disk_usage(speed.FOLDER).used], []
        job = start_training(cluster, data, options)

        def watch():
            while job.poll() is None:
                used.append(shutil.disk_usage(speed.FOLDER).used)
                time.sleep(1)

        threading.Thread(target=watch, daemon=True).start()
        for line in job.stderr:
            lines.append(f"{time.perf_counter() - started:.0f} s: {line.strip()}")
            print(lines[-1], file=sys.stderr, flush=True)
        if job.wait():
            raise RuntimeError(lines[-1])
        result = {
            "seconds": time.perf_counter() - started,
            "on_disk": any("disks" in line for line in lines),
            "worker_gb": max(peak_gb(each.pid) for each in cluster.workers),
            "disk_gb": (max(used) - used[0]) / 1e9,
            "read_gb": sum(each.io_counters().read_bytes for each in cluster.workers) / 1e9,
            "files_left": cluster.files_left(),
        }
    error = speed.misclassified(speed.FOLDER / "model", 50) if kind == "smooth" else None
    return result | {"error": (error or speed.regret("three_way")).popitem()[1], "log": lines}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    given, path = parser.parse_args(), RUNS / "beyond_memory.jsonl"
    for folder in (RUNS, speed.FOLDER):
        folder.mkdir(exist_ok=True)
    runs = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    for name in given.only:
        for rows, gigabytes in (JOBS[name][2:], IN_MEMORY):
            if not any((each["job"], each["rows"]) == (name, rows) for each in runs):
                runs.append({"job": name, "rows": rows} | run(name, rows, gigabytes))
                path.write_text("".join(json.dumps(each) + "\n" for each in runs))
    table = pd.DataFrame(runs).drop(columns="log").assign(each=lambda t: t.seconds / t.rows)
    in_memory = table[~table.on_disk].set_index("job").each
    table["time for each row"] = table.pop("each") / table.job.map(in_memory)
    print(markdown(table.round(4)))


if __name__ == "__main__":
    record(main)
