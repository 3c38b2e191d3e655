"""DuckDB, and a real PostgreSQL on a socket of its own, behind one interface."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from glob import glob

import duckdb
import pandas as pd
import psycopg

from tests.processes import ROOT

FOLDERS = [f"{ROOT}/.venv-postgres/bin", *glob("/usr/lib/postgresql/*/bin"), os.environ["PATH"]]
INITDB = shutil.which("initdb", path=os.pathsep.join(FOLDERS))
TYPES = {
    "float32": "REAL",
    "f": "DOUBLE PRECISION",
    "i": "BIGINT",
    "b": "BOOLEAN",
    "M": "TIMESTAMP",
}


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def _columns(frame):
    kinds = (TYPES.get(str(dtype)) or TYPES.get(dtype.kind, "TEXT") for dtype in frame.dtypes)
    return ", ".join(f"{quoted(name)} {kind}" for name, kind in zip(frame, kinds, strict=True))


class DuckDb:
    dialect = "duckdb"

    def __init__(self):
        self.connection = duckdb.connect(config={"autoinstall_known_extensions": False})

    def load(self, table, frame):
        self.connection.execute(f"CREATE OR REPLACE TABLE {quoted(table)} ({_columns(frame)})")
        self.connection.register("given", frame.set_axis(map(str, range(frame.shape[1])), axis=1))
        self.connection.execute(f"INSERT INTO {quoted(table)} SELECT * FROM given")

    def run(self, query):
        found = self.connection.execute(query)
        names = [each[0] for each in found.description]
        return pd.DataFrame(found.fetchall(), columns=names)


class Postgres(DuckDb):
    dialect = "postgres"

    def __init__(self, connection):
        self.connection = connection

    def load(self, table, frame):
        self.connection.execute(f"DROP TABLE IF EXISTS {quoted(table)}")
        self.connection.execute(f"CREATE TABLE {quoted(table)} ({_columns(frame)})")
        with self.connection.cursor().copy(f"COPY {quoted(table)} FROM STDIN") as copy:
            for row in frame.astype(object).where(frame.notna(), None).to_numpy():
                copy.write_row(row)


@contextmanager
def running_postgres():
    # It refuses to run as root, whose own temporary folders nobody else may enter.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        if user:
            shutil.chown(folder, user)

        def run(*command):
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(INITDB, "--no-sync", "-A", "trust", "-U", "tests", "-E", "UTF8", "--locale=C", "data")
        control = os.path.join(os.path.dirname(INITDB), "pg_ctl"), "-D", "data"
        run(*control, "-l", "log", "-o", f"-h '' -k {folder} -F -c jit=off", "start")
        try:
            with psycopg.connect(
                host=folder, user="tests", dbname="postgres", autocommit=True
            ) as own:
                yield Postgres(own)
        finally:
            run(*control, "-m", "immediate", "stop")
