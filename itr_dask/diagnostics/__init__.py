"""The checks that raise warnings. Every file here is imported, which is all that a check needs."""

import pkgutil
from importlib import import_module

from itr_dask.diagnostics.check import Check, Evidence, checks_for

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
