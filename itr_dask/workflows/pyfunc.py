"""A rule as an MLflow model: with a signature, and with the wheel that serving it needs."""

import base64
import hashlib
import warnings
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.storage import StoragePath

_WHEEL = "Wheel-Version: 1.0\nGenerator: itr-dask\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def save_pyfunc(mlflow: Any, rule: FittedRule, target: Path, scratch: Path) -> None:
    folder.write(StoragePath.of(str(scratch / "rule")), rule, overwrite=False)
    # This package is not on PyPI, where its name would find nothing, or a stranger's code.
    wheel = f"wheels/itr_dask-{metadata.version('itr-dask')}-py3-none-any.whl"
    with warnings.catch_warnings():
        # An example would be a patient's row.
        warnings.filterwarnings("ignore", ".*input example was not provided")
        mlflow.pyfunc.save_model(
            target,
            loader_module="itr_dask.mlflow_model",
            data_path=str(scratch / "rule"),
            signature=_signature(mlflow, rule),
            pip_requirements=[wheel],
        )
    _write_wheel(target / wheel)


def _signature(mlflow: Any, rule: FittedRule) -> Any:
    """Inputs may have any type, since the rule checks them itself. MLflow would refuse whole
    numbers for a double, and pandas' categories for a string."""
    types, schema, key = mlflow.types.schema, rule.record.schema, rule.record.roles.id
    required, ids = schema.needed(()), [key] if key else []
    inputs = [
        types.ColSpec(types.AnyType(), n, n in required)
        for n in dict.fromkeys([*ids, *(each.name for each in rule.known.inputs)])
    ]
    by_kind = {"f": "double", "i": "long", "b": "boolean"}
    scored = rule.scorer(pd.DataFrame(columns=required, dtype=float))[0]
    outputs = [types.ColSpec(types.AnyType(), name, False) for name in ids]
    always = not rule.scorer.conditions.excludes
    outputs += [
        types.ColSpec(by_kind.get(t.kind, "string"), n, always) for n, t in scored.dtypes.items()
    ]
    params = types.ParamSchema([types.ParamSpec("stage", "long", 1)]) if rule.later else None
    return mlflow.models.ModelSignature(types.Schema(inputs), types.Schema(outputs), params)


def _write_wheel(path: Path) -> None:
    """Of this package as it is installed. The format is that of PEP 427."""
    installed, package = metadata.distribution("itr-dask"), Path(__file__).parents[1]
    info = f"itr_dask-{installed.version}.dist-info"
    files = {
        file.relative_to(package.parent).as_posix(): file.read_bytes()
        for file in sorted(package.rglob("*"))
        if file.is_file() and "__pycache__" not in file.parts
    }
    for name in ("METADATA", "entry_points.txt"):
        files[f"{info}/{name}"] = (installed.read_text(name) or "").encode()
    files[f"{info}/WHEEL"] = _WHEEL.encode()
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    path.parent.mkdir()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, data in files.items():
            wheel.writestr(name, data)


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
