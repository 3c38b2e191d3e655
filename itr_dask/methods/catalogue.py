"""The methods by name."""

from itr_dask.methods import direct_one, direct_two, indirect
from itr_dask.methods.method import Method
from itr_dask.problems import InputError, suggestion

METHODS = {module.METHOD.name: module.METHOD for module in (indirect, direct_one, direct_two)}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. {suggestion(name, METHODS)}")
    method: Method = METHODS[name]
    return method
