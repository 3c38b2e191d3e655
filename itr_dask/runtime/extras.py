"""Libraries that only some users need."""

from importlib import import_module, metadata
from typing import Any

from itr_dask.problems import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        # By the library's own name: this package is not on PyPI, where its name may be another's.
        command = " ".join(["pip install", *(f"'{each}'" for each in _requirements(extra))])
        raise InputError(f"{purpose} needs the extra '{extra}': {command}.") from None


def _requirements(extra: str) -> list[str]:
    listed = (each.replace('"', "'").partition(";") for each in metadata.requires("itr-dask") or ())
    return [name.strip() for name, _, marker in listed if marker.strip() == f"extra == '{extra}'"]
