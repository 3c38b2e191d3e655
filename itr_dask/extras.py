"""Libraries that only some users need."""

from importlib import import_module
from typing import Any

from itr_dask.problems import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs {module}: pip install 'itr-dask[{extra}]'.") from None
