"""Delta tables. `deltalake` reads the log, and the workers read the current files as Parquet."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from fsspec import AbstractFileSystem
from fsspec.asyn import sync
from fsspec.implementations.local import LocalFileSystem

from itr_dask.problems import InputError, quoted, without_credentials
from itr_dask.runtime.extras import import_extra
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
    """deltalake has an S3 client of its own. It gets what fsspec's has found, whether that came
    from fsspec's settings, the environment or a profile."""
    if "s3" not in system.protocol:
        return {}
    client = system.s3
    endpoint, region = client.meta.endpoint_url, client.meta.region_name
    options = {"aws_region": "us-east-1" if region in (None, "aws-global") else region}
    if not re.fullmatch(r"https://s3([.-][a-z0-9-]+)?\.amazonaws\.com", endpoint):
        options["aws_endpoint_url"] = endpoint
        options["aws_allow_http"] = str(endpoint.startswith("http://")).lower()
    if (credentials := client._get_credentials()) is None or system.anon:
        return options | {"aws_skip_signature": "true"}
    keys = sync(system.loop, credentials.get_frozen_credentials)
    options |= {"aws_access_key_id": keys.access_key, "aws_secret_access_key": keys.secret_key}
    return options | ({"aws_session_token": keys.token} if keys.token else {})
