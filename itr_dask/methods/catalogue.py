"""The methods by name."""

from itr_dask.methods import d_learning, direct_one, direct_two, indirect, l1_pls, owl, q_learning
from itr_dask.methods.auto import procedure as auto
from itr_dask.methods.method import Method
from itr_dask.problems import InputError, suggestion

PAPER_METHODS = (
    indirect.METHOD,
    direct_one.METHOD,
    direct_two.METHOD,
    q_learning.METHOD,
    l1_pls.METHOD,
    d_learning.METHOD,
    owl.LINEAR,
    owl.RBF,
)
METHODS = {method.name: method for method in (auto.METHOD, *PAPER_METHODS)}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. {suggestion(name, METHODS)}")
    return METHODS[name]
