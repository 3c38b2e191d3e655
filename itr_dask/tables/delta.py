"""Delta tables. `deltalake` reads the log, and the workers read the current files as Parquet."""

import os
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from itr_dask.extras import import_extra
from itr_dask.problems import InputError, quoted, without_credentials
from itr_dask.tables.files import File

# The features of the protocol that change nothing about how the listed files are read.
_HARMLESS = {
    *("timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "typeWidening", "variantType"),
    # Allowed by the table; refused below if they are used.
    *("deletionVectors", "columnMapping"),
}


@dataclass(frozen=True)
class Snapshot:
    version: int
    schema: pa.Schema
    # Oldest first.
    files: list[File]


def read_snapshot(system: AbstractFileSystem, root: str, name: str) -> Snapshot:
    deltalake = import_extra("deltalake", "delta", f"The Delta table '{name}'")
    try:
        is_local = isinstance(system, LocalFileSystem)
        table = deltalake.DeltaTable(
            root if is_local else system.unstrip_protocol(root),
            storage_options=_storage_options(system),
        )
        _require_plain_files(table, name)
        added = pa.table(table.get_add_actions(flatten=False)).to_pylist()
        schema = pa.schema(table.schema().to_arrow())
    except InputError:
        raise
    except Exception as error:  # A damaged log fails in any way.
        cause = without_credentials(str(error)).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"The Delta table '{name}' cannot be read: {cause}. Check its _delta_log folder, and "
            "your access to it."
        ) from None
    files = []
    for each in sorted(added, key=lambda each: (each["modification_time"], each["path"])):
        path = unquote(each["path"])
        path = system._strip_protocol(path) if "://" in path else f"{root}/{path}"
        keys = {
            key: None if value is None else str(value)
            for key, value in (each.get("partition") or {}).items()
        }
        files.append(File(system, path, each["size_bytes"], without_credentials(path), keys))
    return Snapshot(table.version(), schema, files)


def _require_plain_files(table: Any, name: str) -> None:
    features = set(table.protocol().reader_features or ())
    used = [quoted([feature]) for feature in sorted(features - _HARMLESS)]
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        used.append("column mapping")
    elif "deletionVectors" in features and any(
        batch.num_rows for batch in table.deletion_vectors()
    ):
        used.append("deletion vectors")
    if used:
        raise InputError(
            f"The Delta table '{name}' uses {' and '.join(used)}, which itr-dask cannot read. "
            "Copy its current rows to a table without that, or to plain Parquet."
        )


def _storage_options(system: AbstractFileSystem) -> dict[str, str]:
    """deltalake has an S3 client of its own, which must go where fsspec's does."""
    if "s3" not in system.protocol:
        return {}
    given = system.storage_options
    endpoint = given.get("endpoint_url") or given.get("client_kwargs", {}).get("endpoint_url")
    endpoint = endpoint or os.getenv("AWS_ENDPOINT_URL")
    options = {
        "aws_endpoint_url": endpoint,
        "aws_allow_http": "true" if (endpoint or "").startswith("http://") else None,
        "aws_access_key_id": given.get("key"),
        "aws_secret_access_key": given.get("secret"),
        "aws_session_token": given.get("token"),
        "aws_skip_signature": "true" if given.get("anon") else None,
    }
    return {key: value for key, value in options.items() if value}
