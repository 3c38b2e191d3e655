"""Learn, validate and apply individualized treatment rules on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from itr_dask.api import evaluate, train
    from itr_dask.estimators import AutoRule, DirectBoostingI, DirectBoostingII, IndirectBoosting
    from itr_dask.problems import InputError
    from itr_dask.rule import Rule, load

__version__ = "0.1.0"
__all__ = [
    "AutoRule",
    "DirectBoostingI",
    "DirectBoostingII",
    "IndirectBoosting",
    "InputError",
    "Rule",
    "evaluate",
    "load",
    "train",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `itr --help` does not wait for Dask and XGBoost."""
    for module in ("problems", "rule", "api", "estimators") if name in __all__ else ():
        if name in vars(imported := import_module(f"itr_dask.{module}")):
            return getattr(imported, name)
    raise AttributeError(f"module 'itr_dask' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
