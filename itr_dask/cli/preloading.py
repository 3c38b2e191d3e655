"""Importing this imports all that a job needs, with the garbage collector held back.

Modules live as long as the process, so collecting among them only wastes time: a quarter of it.
"""

import gc
from importlib import import_module

gc.disable()
try:
    import_module("itr_dask.cli.running")
finally:
    gc.freeze()
    gc.enable()
